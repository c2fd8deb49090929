/* The client's calls that report: keys, statistics, clients, regions and pools. A listing is
 * gathered without the GIL, and becomes Python objects afterwards. */
#include "client.h"
#include "keys.h"

/* ---- Structs as dicts ---- */

enum field_kind { FIELD_NUMBER, FIELD_FLAG, FIELD_TEXT, FIELD_REGION_STATE };

struct field {
    const char *name;
    enum field_kind kind;
    size_t offset, size;
};

#define FIELD(kind, name)                                                                          \
    {                                                                                              \
#name, kind, offsetof(RECORD, name), sizeof(((RECORD *)0)->name)                           \
    }
#define NUMBER(name) FIELD(FIELD_NUMBER, name)
#define FLAG(name)   FIELD(FIELD_FLAG, name)
#define TEXT(name)   FIELD(FIELD_TEXT, name)

/* clang-format off */
#define RECORD madang_statistics
static const struct field statistics_fields[] = {
    TEXT(application), TEXT(eviction), NUMBER(server_pid), NUMBER(uptime_ms),
    FLAG(manager_connected), NUMBER(clients), NUMBER(keys), NUMBER(value_bytes),
    NUMBER(pinned_keys), NUMBER(holds), NUMBER(regions), NUMBER(region_bytes), NUMBER(live_bytes),
    NUMBER(retired_pages), NUMBER(retired_bytes), NUMBER(reserved_pages), NUMBER(reserved_bytes),
    NUMBER(quota_bytes), NUMBER(pool_bytes), NUMBER(pool_free_bytes), NUMBER(largest_free_extent),
    NUMBER(index_bytes), NUMBER(hits), NUMBER(misses), NUMBER(commits), NUMBER(duplicates),
    NUMBER(deletes), NUMBER(evictions), NUMBER(expirations), NUMBER(expired_pins), NUMBER(refusals),
    NUMBER(regions_adopted), NUMBER(regions_taken), NUMBER(regions_drained),
    NUMBER(clients_dropped), NUMBER(restarts), FLAG(tier_running), FLAG(tier_connected), NUMBER(tier_backlog), NUMBER(tier_copied), NUMBER(tier_copied_bytes), NUMBER(tier_dropped), NUMBER(tier_oversized), NUMBER(tier_fetched), NUMBER(tier_fetched_bytes), NUMBER(tier_missed), NUMBER(tier_damaged), NUMBER(tier_wishes_dropped), {0},
};
#undef RECORD

#define RECORD madang_client_info
static const struct field client_fields[] = {
    NUMBER(id), TEXT(name), NUMBER(pid), NUMBER(uid), NUMBER(regions), NUMBER(region_bytes),
    NUMBER(reserved_pages), NUMBER(reserved_bytes), NUMBER(holds), NUMBER(pins),
    NUMBER(oldest_pin_ms), NUMBER(hits), NUMBER(misses), FLAG(connected), FLAG(dropped), {0},
};
#undef RECORD

#define RECORD madang_region_info
static const struct field region_fields[] = {
    NUMBER(id), NUMBER(owner), NUMBER(offset), NUMBER(length), NUMBER(page_size), NUMBER(pages),
    NUMBER(keys), NUMBER(value_bytes), NUMBER(retired_pages), NUMBER(reserved_pages), NUMBER(pool),
    FIELD(FIELD_REGION_STATE, state), NUMBER(readers), NUMBER(pinned_keys), {0},
};
#undef RECORD

#define RECORD madang_pool_info
static const struct field pool_fields[] = {
    NUMBER(id), FLAG(persistent), TEXT(type), TEXT(path), NUMBER(total_bytes), NUMBER(free_bytes),
    NUMBER(largest_free_extent), NUMBER(alignment), {0},
};
#undef RECORD
/* clang-format on */

static PyObject *field_value(const struct field *field, const char *record)
{
    static const char *const region_states[] = {
        [MADANG_REGION_ALLOCATED] = "allocated",     [MADANG_REGION_ACTIVE] = "active",
        [MADANG_REGION_SHARED_READ] = "shared-read", [MADANG_REGION_RELEASED] = "released",
        [MADANG_REGION_DEFERRED] = "deferred",
    };
    const void *at = record + field->offset;
    if (field->kind == FIELD_TEXT)
        return PyUnicode_DecodeUTF8(at, strnlen(at, field->size), "backslashreplace");

    uint64_t number = field->size == sizeof number ? *(const uint64_t *)at : *(const uint32_t *)at;
    if (field->kind == FIELD_REGION_STATE)
        return PyUnicode_FromString(number < ARRAY_COUNT(region_states) ? region_states[number]
                                                                        : "unknown");
    return field->kind == FIELD_FLAG ? PyBool_FromLong(number != 0)
                                     : PyLong_FromUnsignedLongLong(number);
}

static PyObject *record_as_dict(const struct field *fields, const void *record)
{
    PyObject *dict = PyDict_New();
    for (const struct field *field = fields; dict && field->name; field++) {
        PyObject *value = field_value(field, record);
        if (!value || PyDict_SetItemString(dict, field->name, value) < 0)
            Py_CLEAR(dict);
        Py_XDECREF(value);
    }
    return dict;
}

/* ---- Listings ---- */

struct item {
    struct item *next;
    size_t size;
    char bytes[];
};

struct listing {
    struct item *first, **end;
    bool exhausted; /* malloc() failed */
};

static int listing_add(struct listing *listing, const void *bytes, size_t size)
{
    struct item *item = malloc(sizeof *item + size);
    listing->exhausted = !item;
    if (!item)
        return -ENOMEM;
    *item = (struct item){.size = size};
    memcpy(item->bytes, bytes, size);
    *listing->end = item;
    listing->end = &item->next;
    return 0;
}

static int visit_key(const madang_key_info *info, void *listing)
{
    return listing_add(listing, info->key.data, info->key.size);
}

static int visit_client(const madang_client_info *info, void *listing)
{
    return listing_add(listing, info, sizeof *info);
}

static int visit_region(const madang_region_info *info, void *listing)
{
    return listing_add(listing, info, sizeof *info);
}

static int visit_pool(const madang_pool_info *info, void *listing)
{
    return listing_add(listing, info, sizeof *info);
}

static int gather(madang_client *client, const struct field *fields, const madang_bytes *prefix,
                  struct listing *listing)
{
    if (fields == client_fields)
        return madang_list_clients(client, visit_client, listing);
    if (fields == region_fields)
        return madang_list_regions(client, visit_region, listing);
    if (fields == pool_fields)
        return madang_list_pools(client, visit_pool, listing);
    return madang_list(client, prefix->data, prefix->size, visit_key, listing);
}

/* The records that have these fields, or else the keys that have this prefix. */
static PyObject *list_items(PyObject *self, const struct field *fields, const madang_bytes *prefix)
{
    struct session *session = client_enter(self);
    if (!session)
        return NULL;
    struct listing listing = {.end = &listing.first};
    int status;
    WITHOUT_GIL(status = gather(session->client, fields, prefix, &listing));
    PyObject *list = status == 0         ? PyList_New(0)
                     : listing.exhausted ? PyErr_NoMemory()
                                         : raise_last_error(status);

    for (struct item *item = listing.first, *next; item; item = next) {
        if (list)
            list_push(&list, fields ? record_as_dict(fields, item->bytes)
                                    : PyBytes_FromStringAndSize(item->bytes, item->size));
        next = item->next;
        free(item);
    }
    return client_leave(session, list);
}

static PyObject *client_keys(PyObject *self, PyObject *arguments)
{
    madang_bytes prefix = {"", 0};
    if (!PyArg_ParseTuple(arguments, "|O&:keys", convert_prefix, &prefix))
        return NULL;
    return list_items(self, NULL, &prefix);
}

static PyObject *client_clients(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return list_items(self, client_fields, NULL);
}

static PyObject *client_regions(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return list_items(self, region_fields, NULL);
}

static PyObject *client_pools(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return list_items(self, pool_fields, NULL);
}

static PyObject *client_stats(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct session *session = client_enter(self);
    if (!session)
        return NULL;
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    int status;
    WITHOUT_GIL(status = madang_stats(session->client, &statistics));
    return client_leave(session, status == 0 ? record_as_dict(statistics_fields, &statistics)
                                             : raise_last_error(status));
}

const PyMethodDef listing_methods[] = {
    {"keys", client_keys, METH_VARARGS,
     "keys($self, prefix=b'', /)\n--\n\nThe keys that start with the prefix: bytes, in no order."},
    {"stats", client_stats, METH_NOARGS, "stats($self, /)\n--\n\nThe store's counters, as a dict."},
    {"clients", client_clients, METH_NOARGS, "clients($self, /)\n--\n\nA dict for each client."},
    {"regions", client_regions, METH_NOARGS, "regions($self, /)\n--\n\nA dict for each region."},
    {"pools", client_pools, METH_NOARGS, "pools($self, /)\n--\n\nA dict for each pool."},
    {0},
};
