#include "manager/pool_spec.h"

#include "format/manager_wire.h"
#include "os/map.h"
#include "os/pages.h"
#include "os/storage.h"
#include "os/text.h"

#include <errno.h>
#include <stdlib.h>

/* Each of these returns NULL, or what is wrong. */

static const char *parse_size(const char *value, struct pool_spec *spec)
{
    if (text_parse_size(value, &spec->size) < 0 || spec->size == 0 ||
        spec->size > WIRE_REGION_LIMIT)
        return "size= takes a size such as 512M or 1.5GiB, above 0 and at most 256 TiB";
    return NULL;
}

static const char *parse_alignment(const char *value, struct pool_spec *spec)
{
    if (spec->shared_memory)
        return "align= is not for shm, whose alignment is its page size";
    if (text_parse_size(value, &spec->alignment) < 0 || !is_power_of_two(spec->alignment) ||
        spec->alignment < os_page_size() || spec->alignment > GIB)
        return "align= takes a power of two from the page size to 1G";
    return NULL;
}

static const char *parse_node(const char *value, struct pool_spec *spec)
{
    char *end;
    unsigned long node = strtoul(value, &end, 10);
    if (!spec->shared_memory)
        return "node= is only for shm";
    if (*value < '0' || *value > '9' || *end || node >= OS_MAX_NODES)
        return "node= takes the number of a NUMA node";
    spec->node = (int)node;
    return NULL;
}

static const char *parse_huge(const char *value, struct pool_spec *spec)
{
    static const struct {
        const char *word;
        enum huge_pages meaning;
    } words[] = {{"auto", HUGE_AUTO}, {"on", HUGE_ON},   {"yes", HUGE_ON}, {"1", HUGE_ON},
                 {"", HUGE_ON},       {"off", HUGE_OFF}, {"no", HUGE_OFF}, {"0", HUGE_OFF}};
    if (!spec->shared_memory)
        return "huge= is only for shm";
    for (size_t i = 0; i < ARRAY_COUNT(words); i++) {
        if (strcmp(value, words[i].word) == 0) {
            spec->huge = words[i].meaning;
            return NULL;
        }
    }
    return "huge= takes auto, on or off";
}

static const char *parse_option(char *value, struct pool_spec *spec)
{
    const char *name = strsep(&value, "=");
    if (strcmp(name, "noncoherent") == 0) {
        spec->noncoherent = true;
        return value ? "noncoherent takes no value" : NULL;
    }
    const char *given = value ? value : "";
    if (strcmp(name, "size") == 0)
        return parse_size(given, spec);
    if (strcmp(name, "align") == 0)
        return parse_alignment(given, spec);
    if (strcmp(name, "node") == 0)
        return parse_node(given, spec);
    if (strcmp(name, "huge") == 0)
        return parse_huge(given, spec);
    return "the options are size=, node=, huge=, align= and noncoherent";
}

static const char *parse(const char *text, struct pool_spec *spec)
{
    char copy[PATH_MAX];
    if (!slice_to_text(slice_of(text), copy, sizeof copy))
        return "it is too long";
    char *rest = copy;
    const char *place = strsep(&rest, ",");
    spec->shared_memory = strcmp(place, "shm") == 0;
    if (*place == '\0')
        return "it has to start with a device, a directory or shm";
    /* The name of a region's file has to fit after a directory's. */
    if (!spec->shared_memory &&
        (os_absolute_path(place, spec->path) < 0 || strlen(spec->path) >= PATH_MAX - NAME_MAX))
        return "its path is too long";
    const char *problem = NULL;
    while (rest && !problem)
        problem = parse_option(strsep(&rest, ","), spec);
    return problem;
}

int pool_spec_parse(const char *text, struct pool_spec *spec, struct error *error)
{
    *spec = (struct pool_spec){.node = -1};
    const char *problem = parse(text, spec);
    return problem ? error_set(error, -EINVAL, "bad pool '%.200s': %s", text, problem) : 0;
}
