/* Reads a trace in Mooncake's format. */
#include "trace.h"

#include <errno.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEY_LIMIT (1 << 28) /* the simulator indexes an array by key */

static bool add_request(struct trace *trace, const json_t *ids)
{
    for (size_t i = 0; i < json_array_size(ids); i++) {
        const json_t *id = json_array_get(ids, i);
        json_int_t key = json_is_integer(id) ? json_integer_value(id) : -1;
        if (key < 0 || key >= KEY_LIMIT)
            return false;
        trace_add(trace, (uint32_t)key);
    }
    trace_end_request(trace);
    return json_is_array(ids);
}

static bool add_line(struct trace *trace, const char *line)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    if (strncmp(line, byte_order_mark, strlen(byte_order_mark)) == 0)
        line += strlen(byte_order_mark);
    if (line[strspn(line, " \t\r\n")] == '\0')
        return true;
    json_t *request = json_loads(line, 0, NULL);
    bool added = add_request(trace, json_object_get(request, "hash_ids"));
    json_decref(request);
    return added;
}

int trace_read(const char *path, struct trace *trace, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, -errno, "cannot open %s: %s", path, error_name(-errno));
    char *line = NULL;
    size_t room = 0;
    int status = 0;
    for (unsigned number = 1; status == 0 && getline(&line, &room, file) >= 0; number++)
        if (!add_line(trace, line))
            status = error_set(error, -EINVAL,
                               "%s:%u: expected a JSON object in UTF-8 whose \"hash_ids\" is an "
                               "array of integers from 0 to %d",
                               path, number, KEY_LIMIT - 1);
    if (status == 0 && (ferror(file) || trace->length == 0))
        status = error_set(error, -EINVAL, "%s is empty or cannot be read", path);
    free(line);
    fclose(file);
    return status;
}
