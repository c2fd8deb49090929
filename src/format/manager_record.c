#include "format/manager_record.h"

enum field { REGION = 1, OWNER = 2, POOL = 4, RANGE = 8, SHAPE = 16, WHO = 32, TEXT = 64 };

static const uint8_t fields_of_type[] = {
    [RECORD_POOL] = POOL | SHAPE | TEXT,
    [RECORD_CLEAR_POOL] = POOL,
    [RECORD_REMOVE_POOL] = POOL,
    [RECORD_OWNER] = OWNER | WHO | TEXT,
    [RECORD_REMOVE_OWNER] = OWNER,
    [RECORD_ALLOCATE] = REGION | OWNER | POOL | RANGE,
    [RECORD_LEND] = REGION | OWNER,
    [RECORD_RETIRE] = REGION,
    [RECORD_FREE] = REGION,
    [RECORD_STAIN] = OWNER | POOL | RANGE,
    [RECORD_EXTENT] = POOL | RANGE,
    [RECORD_END] = REGION | POOL,
};

static bool record_fields(struct bytes *bytes, struct record *record)
{
    unsigned fields = record->type < ARRAY_COUNT(fields_of_type) ? fields_of_type[record->type] : 0;
    if (fields & REGION)
        BYTES_FIELD(bytes, record->region);
    if (fields & OWNER)
        BYTES_FIELD(bytes, record->owner);
    if (fields & POOL)
        BYTES_FIELD(bytes, record->pool);
    if (fields & RANGE) {
        BYTES_FIELD(bytes, record->offset);
        BYTES_FIELD(bytes, record->length);
    }
    if (fields & SHAPE)
        BYTES_FIELD(bytes, record->shape);
    if (fields & WHO)
        BYTES_FIELD(bytes, record->who);
    if (fields & TEXT)
        bytes_string(bytes, &record->text, 2);
    return fields != 0 && !bytes->failed;
}

bool record_write(struct bytes *payload, const struct record *record)
{
    struct bytes rest = *payload;
    struct record fields = *record;
    uint16_t prefix[2] = {record->type};
    uint8_t *place = bytes_take(&rest, sizeof prefix);
    if (!place || !record_fields(&rest, &fields))
        return false;
    prefix[1] = (uint16_t)(rest.at - payload->at - sizeof prefix);
    memcpy(place, prefix, sizeof prefix);
    *payload = rest;
    return true;
}

bool record_read(struct bytes *payload, struct record *record)
{
    struct slice body = {0};
    *record = (struct record){0};
    BYTES_FIELD(payload, record->type);
    bytes_string(payload, &body, 2);
    struct bytes fields = bytes_reader(body.data, body.size);
    return !payload->failed && record_fields(&fields, record);
}
