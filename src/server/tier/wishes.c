#include "server/tier/wishes.h"

#include "os/map.h"

#define CAPACITY (4 * MIB)
/* A wish that starts near the end runs on into spare room, so none is ever in two pieces. */
#define WISH_MAX  (sizeof(uint16_t) + MADANG_KEY_MAX)
#define RING_SIZE (CAPACITY + WISH_MAX)

int wishes_open(struct wishes *wishes)
{
    *wishes = (struct wishes){0};
    return os_map_private(RING_SIZE, (void **)&wishes->ring);
}

void wishes_close(struct wishes *wishes)
{
    if (wishes->ring)
        os_unmap(wishes->ring, RING_SIZE);
    *wishes = (struct wishes){0};
}

bool wishes_add(struct wishes *wishes, madang_bytes key)
{
    uint64_t room = CAPACITY - (wishes->written - wishes->read);
    struct bytes place =
        bytes_writer(wishes->ring + wishes->written % CAPACITY, min_u64(room, WISH_MAX));
    if (!key_list_add(&place, key))
        return false;
    wishes->written += place.at;
    wishes->count++;
    return true;
}

void wishes_take(struct wishes *wishes, struct bytes *list)
{
    for (; wishes->count; wishes->count--) {
        struct bytes place = bytes_reader(wishes->ring + wishes->read % CAPACITY, WISH_MAX);
        madang_bytes key;
        if (!key_list_next(&place, &key) || !key_list_add(list, key))
            return;
        wishes->read += place.at;
    }
    /* So that a tier that keeps up touches only the first pages. */
    wishes->written = wishes->read = 0;
}
