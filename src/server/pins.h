/* Pins: counted for each client and key, kept in the index so that they outlast the server, and
 * ended by the client's end or by age. */
#ifndef MADANG_SERVER_PINS_H
#define MADANG_SERVER_PINS_H

#include "server/state.h"

#define PIN_BUCKETS (1 << 18)

struct pin {
    struct pin *next; /* in its bucket */
    struct list in_client;
    struct list by_age;
    struct client *client;
    uint32_t entry;
    uint32_t record;
};

/* Names a request, so that one which a crash interrupted is not counted twice. */
struct stamp {
    uint32_t number;
    bool repeated;
};

/* -ENOMEM if the index is full, -EDQUOT past MADANG_PINS_MAX. */
int pins_add(struct server *server, struct client *client, uint32_t entry, struct stamp stamp);
struct pin *pins_find(const struct server *server, const struct client *client, uint32_t entry);
void pins_remove(struct server *server, struct pin *pin, struct stamp stamp);

/* Whether the key may not be evicted: it is pinned, or its region's owner would never know. */
bool pins_protect(const struct server *server, uint32_t entry);
/* Whether it is pinned, after asking the kernel whether the clients that pin it still live. */
bool pins_protect_for_sure(struct server *server, uint32_t entry);

void pins_drop_on_key(struct server *server, uint32_t entry);
/* Both drop at most `limit`, and say whether they dropped any. */
bool pins_drop_of_client(struct server *server, struct client *client, uint32_t limit);
bool pins_expire(struct server *server, uint32_t limit);

static inline struct pin_record *pin_record(const struct server *server, uint32_t ref)
{
    return (struct pin_record *)entry_at(server, ref);
}

/* At start, oldest first: takes in a record, or frees it if its client or key has gone. */
int pins_restore(struct server *server, uint32_t record);
void pins_destroy(struct server *server);

#endif
