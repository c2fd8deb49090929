#include "server/index/file.h"

#include "format/store.h"
#include "format/table.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "os/text.h"

#include <errno.h>
#include <stdio.h>

#define INDEX_DRAFT STORE_INDEX ".new"
/* The index up to header.backed, and then its XXH3-64. */
#define SAVED       "saved-index"
#define SAVED_DRAFT SAVED ".new"

void index_file_close(struct index_file *index)
{
    os_unmap(index->header, index->window);
    os_close(index->file);
    os_close(index->read_only);
    *index = INDEX_FILE_CLOSED;
}

/* Huge pages spare a get most of its TLB misses. Collapsing a range that has one small page is
 * several times faster than filling it first; the second allocation is for where it fails. */
static int back(struct index_file *index, uint64_t offset)
{
    int status = os_truncate(index->file, offset + HUGE_PAGE);
    if (status == 0)
        status = os_allocate(index->file, offset, 1);
    if (status < 0)
        return status;
    os_collapse((char *)index->header + offset, HUGE_PAGE);
    return os_allocate(index->file, offset, HUGE_PAGE);
}

int index_file_grow(struct index_file *index)
{
    uint64_t backed = index->header->backed;
    int status = backed < index->window ? back(index, backed) : -ENOSPC;
    CRASH_POINT("index.extended");
    if (status == 0)
        index->header->backed = backed + HUGE_PAGE;
    return status;
}

static int check_header(const struct index_header *header, uint64_t size, struct error *error)
{
    if (size < sizeof *header || header->magic != INDEX_MAGIC)
        return error_set(error, -EUCLEAN, "it is not an index");
    if (header->version != INDEX_VERSION)
        return error_set(error, -EPROTONOSUPPORT,
                         "it has format %u, from a later release than this one, which reads %d",
                         header->version, INDEX_VERSION);
    uint64_t word = header->table;
    uint64_t bits = word % INDEX_CHUNK;
    bool table_fits = bits >= TABLE_BITS_MIN && bits <= TABLE_BITS_MAX &&
                      word / INDEX_CHUNK >= index_first_chunk(header->window) &&
                      word < header->backed &&
                      word - bits + (sizeof(struct bucket) << bits) <= header->backed;
    if (header->window > INDEX_WINDOW_MAX || header->window % HUGE_PAGE ||
        header->backed > min_u64(header->window, size) || header->backed % HUGE_PAGE ||
        header->region_slots > REGION_LIMIT || (word != 0 && !table_fits) ||
        header->application[APPLICATION_NAME_SIZE - 1] != '\0' ||
        !application_name_is_valid(header->application))
        return error_set(error, -EUCLEAN, "its header is damaged, or the file has been cut short");
    return 0;
}

static int read_header(int file, struct index_header *header, struct error *error)
{
    struct stat facts;
    int status = os_stat(file, &facts);
    if (status == 0)
        status = (int)os_read_at(file, header, sizeof *header, 0);
    if (status < 0)
        return error_set(error, status, "%s", error_name(status));
    return check_header(header, (uint64_t)facts.st_size, error);
}

static int map_file(struct index_file *index, int directory, const char *name, uint64_t window)
{
    index->read_only = os_open(directory, name, O_RDONLY | O_NOFOLLOW, 0);
    index->window = window;
    if (index->read_only < 0)
        return index->read_only;
    return os_map(index->file, 0, window, OS_MAP_WRITE, (void **)&index->header);
}

/* Makes a draft with at least `size` bytes of zeros. */
static int start_draft(struct index_file *index, int directory, uint64_t window, uint64_t size,
                       struct error *error)
{
    os_unlink(directory, INDEX_DRAFT);
    int status = index->file = os_open(directory, INDEX_DRAFT, O_RDWR | O_CREAT | O_EXCL, 0600);
    if (status >= 0)
        status = map_file(index, directory, INDEX_DRAFT, window);
    for (uint64_t offset = 0; status == 0 && offset < size; offset += HUGE_PAGE)
        status = back(index, offset);
    if (status == 0)
        return 0;

    index_file_close(index);
    os_unlink(directory, INDEX_DRAFT);
    uint64_t free_space = 0;
    if (status == -ENOSPC && os_free_space(directory, &free_space) == 0)
        return error_set(error, status,
                         "cannot reserve %s for the index: %s free. Lower --size, or give the "
                         "container more (--shm-size)",
                         SIZE_TEXT(size), SIZE_TEXT(free_space));
    return error_set(error, status, "cannot make the index: %s", error_name(status));
}

static int finish_draft(struct index_file *index, int directory, struct error *error)
{
    int status = os_boot_id(index->header->boot_id);
    CRASH_POINT("index.drafted");
    if (status == 0)
        status = os_rename(directory, INDEX_DRAFT, STORE_INDEX);
    return status < 0 ? error_set(error, status, "cannot make the index: %s", error_name(status))
                      : 0;
}

int index_file_create(struct index_file *index, int directory, const char *application,
                      uint64_t window, struct error *error)
{
    uint64_t table = index_first_chunk(window) * INDEX_CHUNK;
    uint64_t size = align_up(table + 4 * INDEX_CHUNK, HUGE_PAGE);
    int status = start_draft(index, directory, window, size, error);
    if (status < 0)
        return status;
    struct index_header *header = index->header;
    header->magic = INDEX_MAGIC;
    header->version = INDEX_VERSION;
    header->window = window;
    header->backed = size;
    header->table = table + TABLE_BITS_MIN;
    snprintf(header->application, sizeof header->application, "%s", application);
    /* A secret seed keeps a stream of chosen keys from filling one bucket. */
    status = os_random(&header->seed, sizeof header->seed);
    if (status == 0)
        status = os_random(&header->store_id, sizeof header->store_id);
    if (status < 0)
        return error_set(error, status, "cannot get random bytes: %s", error_name(status));
    header->store_id |= 1;
    return finish_draft(index, directory, error);
}

static int restore_from(struct index_file *index, int directory, int saved, struct error *error)
{
    struct index_header header = {0};
    int status = read_header(saved, &header, error);
    if (status == 0)
        status = start_draft(index, directory, header.window, header.backed, error);
    if (status < 0)
        return status;
    uint64_t checksum;
    if (os_read(saved, index->header, header.backed) != (ssize_t)header.backed ||
        os_read(saved, &checksum, sizeof checksum) != sizeof checksum ||
        checksum != XXH3_64bits(index->header, header.backed)) {
        os_unlink(directory, INDEX_DRAFT);
        return error_set(error, -EUCLEAN, "its checksum is wrong");
    }
    return finish_draft(index, directory, error);
}

static int restore(struct index_file *index, int directory, const char *state_directory,
                   struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" SAVED, state_directory);
    int saved = os_open(AT_FDCWD, path, O_RDONLY, 0);
    if (saved == -ENOENT || saved == -ENOTDIR)
        return -ENOENT;
    int status = saved < 0 ? error_set(error, saved, "%s", error_name(saved))
                           : restore_from(index, directory, saved, error);
    os_close(saved);
    return status < 0 ? error_prefix(error, status, "cannot restore %s", path) : 0;
}

int index_file_open(struct index_file *index, int directory, const char *state_directory,
                    struct error *error)
{
    index->file = os_open(directory, STORE_INDEX, O_RDWR | O_NOFOLLOW, 0);
    if (index->file == -ENOENT)
        return restore(index, directory, state_directory, error);

    struct index_header header = {0};
    char boot_id[OS_BOOT_ID_SIZE];
    int status = index->file < 0 ? error_set(error, index->file, "%s", error_name(index->file))
                                 : read_header(index->file, &header, error);
    /* Of a file on disk, a crash of the host leaves any mix of old and new pages. */
    bool outlived_boot = header.magic == INDEX_MAGIC && os_boot_id(boot_id) == 0 &&
                         memcmp(boot_id, header.boot_id, sizeof boot_id) != 0;
    if (status != -EPROTONOSUPPORT && (outlived_boot || (status == 0 && header.table == 0))) {
        index_file_close(index);
        return restore(index, directory, state_directory, error);
    }
    if (status == 0 && (status = map_file(index, directory, STORE_INDEX, header.window)) < 0)
        error_set(error, status, "%s", error_name(status));
    return status < 0 ? error_prefix(error, status, "cannot use the file \"" STORE_INDEX "\"") : 0;
}

static int write_saved(const struct index_header *header, int state)
{
    int file = os_open(state, SAVED_DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600);
    if (file < 0)
        return file;
    uint64_t checksum = XXH3_64bits(header, header->backed);
    int status = os_write(file, header, header->backed);
    if (status == 0)
        status = os_write(file, &checksum, sizeof checksum);
    if (status == 0)
        status = os_sync(file);
    os_close(file);
    CRASH_POINT("save.drafted");
    if (status == 0)
        status = os_rename(state, SAVED_DRAFT, SAVED);
    if (status < 0)
        os_unlink(state, SAVED_DRAFT);
    return status < 0 ? status : os_sync(state);
}

int index_file_save(const struct index_file *index, const char *state_directory,
                    struct error *error)
{
    int state = os_open_private_directory(state_directory, error);
    if (state < 0)
        return state;
    int status = write_saved(index->header, state);
    os_close(state);
    if (status < 0)
        return error_set(error, status, "cannot write %s/" SAVED ": %s", state_directory,
                         error_name(status));
    return 0;
}

int index_file_discard_saved(const char *state_directory, struct error *error)
{
    int state = os_open(AT_FDCWD, state_directory, O_RDONLY | O_DIRECTORY, 0);
    if (state >= 0)
        os_unlink(state, SAVED_DRAFT);
    int status = state < 0 ? state : os_unlink(state, SAVED);
    if (status == 0)
        status = os_sync(state);
    os_close(state);
    if (status < 0 && status != -ENOENT)
        return error_set(error, status,
                         "cannot remove %s/" SAVED ", which is about to go stale: %s",
                         state_directory, error_name(status));
    return 0;
}
