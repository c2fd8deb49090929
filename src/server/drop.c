/* Dropping a store. The clients go first, then the memory, and the index last: wherever this is cut
 * short, either another drop or a start can follow. */
#include "format/store.h"
#include "os/crash.h"
#include "os/file.h"
#include "server/areas.h"
#include "server/mappers.h"
#include "server/vacate.h"

/* What the directory says of the store. */
struct identity {
    bool has_index;
    uint64_t lineage; /* or 0 */
};

/* An index with a damaged header is taken to be the application's. */
static int identify(int directory, const struct server_options *options, struct identity *identity,
                    struct error *error)
{
    struct index_header header = {0};
    int file = os_open(directory, STORE_INDEX, O_RDONLY | O_NOFOLLOW, 0);
    if (file >= 0)
        os_read_at(file, &header, sizeof header, 0);
    os_close(file);
    header.application[APPLICATION_NAME_SIZE - 1] = '\0';
    bool legible = header.magic == INDEX_MAGIC && application_name_is_valid(header.application);
    *identity = (struct identity){file != -ENOENT, legible ? header.lineage : 0};
    if (legible && strcmp(header.application, options->application) != 0)
        return error_set(error, -EEXIST,
                         "the store in %s belongs to the application \"%s\". Name that one, or "
                         "give another --dir",
                         options->directory, header.application);
    return 0;
}

static int reach_manager(const struct server_options *options, struct manager_link **link,
                         struct error *error)
{
    int status = manager_link_open(options->manager, 0, link, error);
    return status == -ENOENT ? -ECONNREFUSED : status;
}

int server_may_drop(const struct server_options *options, struct error *error)
{
    struct identity identity;
    int directory = os_open_private_directory(options->directory, error);
    int status = directory < 0 ? directory : identify(directory, options, &identity, error);
    if (status == 0)
        status = vacate_look(directory, error);
    os_close(directory);
    struct manager_link *link = NULL;
    if (status == 0 && options->manager)
        status = reach_manager(options, &link, error);
    manager_link_close(link);
    return status;
}

/* On a link of its own: one that is attached would keep the name through the drop. */
static int ask_lineage(const struct server_options *options, uint64_t *lineage, struct error *error)
{
    struct manager_link *link = NULL;
    int status = reach_manager(options, &link, error);
    if (status == 0)
        status = manager_link_attach(link, options->application, lineage, error);
    manager_link_close(link);
    return status;
}

/* The areas here say nothing of regions that this index does not describe. */
static int check_strangers(struct server *server, struct manager_link *link,
                           const struct identity *identity, struct error *error)
{
    const char *application = server->options.application;
    uint64_t lineage = 0;
    int status = identity->has_index ? ask_lineage(&server->options, &lineage, error)
                                     : vacate_look(server->directory, error);
    bool described = identity->has_index && (!identity->lineage || identity->lineage == lineage);
    return status < 0 || described ? status : mappers_look(link, application, error);
}

static int release(struct server *server, struct manager_link *link, uint64_t *freed,
                   struct error *error)
{
    int status = vacate(server->directory, error);
    CRASH_POINT("drop.vacated");
    if (status == 0)
        status = index_file_discard_saved(server->options.state_directory, error);
    if (status == 0)
        status = manager_link_drop(link, server->options.application, freed, error);
    CRASH_POINT("drop.released");
    return status;
}

int server_drop(struct server *server, uint64_t *freed, struct error *error)
{
    struct identity identity;
    struct manager_link *link = NULL;
    int status = identify(server->directory, &server->options, &identity, error);
    if (status == 0)
        status = reach_manager(&server->options, &link, error);
    if (status == 0)
        status = check_strangers(server, link, &identity, error);
    if (status == 0)
        status = release(server, link, freed, error);
    manager_link_close(link);
    if (status < 0)
        return status;
    areas_remove_all(server);
    status = os_unlink(server->directory, STORE_INDEX);
    if (status < 0 && status != -ENOENT)
        return error_set(error, status, "cannot remove its index: %s", error_name(status));
    return 0;
}
