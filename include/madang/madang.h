/* libmadang: the client of a Madang store.
 *
 * Read this first:
 *  - Calls return 0 or a negative errno. A miss is -ENOENT. After any other failure,
 *    madang_last_error() gives the cause and the way out.
 *  - One client serves many threads. Only madang_close() must not overlap another call.
 *  - A view points into shared memory, read-only. It never changes until it is released, whatever
 *    is deleted, evicted, killed or restarted. Until then its page cannot be reused.
 *  - A client belongs to the process that opened it. In a forked child every call gives -ECHILD,
 *    inherited views are unprotected, and madang_close() frees only the child's copy. Open another.
 *  - If the server is down, gets go on, and other calls wait for it until their timeout.
 *  - A client on another host (a tcp:// address) asks the server for every get, and keeps its views
 *    and buffers only while it stays in touch. See madang_check_view() and docs/remote.md.
 *
 * Errors that any call can give:
 *   -EINVAL        a NULL argument, an empty key, a stale buffer
 *   -ENAMETOOLONG  a key of more than MADANG_KEY_MAX bytes
 *   -E2BIG         a batch of more than MADANG_BATCH_MAX keys
 *   -ETIMEDOUT     the server did not answer in time
 *   -ECONNABORTED  the server dropped this client, whose shared area was damaged
 */
#ifndef MADANG_MADANG_H
#define MADANG_MADANG_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MADANG_KEY_MAX   1024    /* bytes; any bytes at all, and at least one */
#define MADANG_BATCH_MAX 1048576 /* keys in one call */
#define MADANG_VIEWS_MAX 131072  /* held by one client at a time; a lookup needs one too */
#define MADANG_PINS_MAX  1048576 /* keys pinned by one client at a time */
#define MADANG_NAME_SIZE 64

typedef struct madang_client madang_client;

/* A key or a value in the caller's memory. */
typedef struct madang_bytes {
    const void *data;
    size_t size;
} madang_bytes;

/* A held value. `data` is 64-byte aligned unless its writer chose a page size that is not. */
typedef struct madang_view {
    const void *data;
    size_t size;
    uint64_t internal[4];
} madang_view;

/* A reserved page. It may hold an earlier value of this application. `size` may be lowered before
 * the commit. */
typedef struct madang_buffer {
    void *data;
    size_t size;
    uint64_t internal[4];
} madang_buffer;

/* ---- Opening and closing ---- */

enum madang_open_flags {
    MADANG_NO_EXPAND = 1, /* keep to one region, and give -ENOMEM when it is full */
    MADANG_OBSERVER = 2,  /* a monitor: left out of the client count and list */
};

enum madang_map_event { MADANG_MAPPED_WRITABLE, MADANG_MAPPED_READ_ONLY, MADANG_UNMAPPING };

/* Called after a region is mapped and before it is unmapped: the place to register memory with a
 * GPU or an RDMA device. It runs in whichever thread needs the region, under a lock of the client,
 * so it must not call the library. */
typedef void madang_map_hook(enum madang_map_event event, void *address, size_t length,
                             void *context);

/* Structs that start with `struct_size` grow at the end. Set it to sizeof the struct, or start from
 * MADANG_INIT. In options, zero means the default throughout. */
#define MADANG_INIT(type)                                                                          \
    {                                                                                              \
        sizeof(type)                                                                               \
    }

typedef struct madang_options {
    size_t struct_size;
    /* The store's directory, or tcp://HOST:PORT. Default: $MADANG_DIR, or else
     * /dev/shm/madang-UID. */
    const char *address;
    /* How tools and errors name this client. Default: the program's name. */
    const char *name;
    /* Every page has this size, and larger values give -EFBIG. Default: size classes, which waste
     * at most 12.5 % on values of 4 KiB and more. */
    uint64_t page_size;
    /* With page_size: madang_open() takes a region of this size, and later ones have expand_size
     * (default: the same). In a full pool they can differ. Default: regions grow with use. */
    uint64_t region_size;
    uint64_t expand_size;
    /* The longest that a call waits for the server. Default: $MADANG_TIMEOUT, or else 10 s. */
    uint32_t timeout_ms;
    uint32_t flags; /* enum madang_open_flags */
    madang_map_hook *map_hook;
    void *map_hook_context;
    /* For a tcp:// address: a file from `madang keygen`, and paths where the pool's device may be
     * besides /dev/dax*, between semicolons. Default: $MADANG_KEY_FILE and $MADANG_DEVICES. */
    const char *key_file;
    const char *devices;
} madang_options;

/* -ECONNREFUSED if no server runs there, -EUSERS if it has all the clients it can take,
 * -EPROTONOSUPPORT if it is of an incompatible release. For a tcp:// address: -EACCES without
 * the right keys, -ENODEV if this host lacks the device, -ELIBACC if it lacks libzmq. */
int madang_open(const madang_options *options, madang_client **client);
/* Ends the client's views, buffers and pins. Its keys stay. NULL is allowed. */
void madang_close(madang_client *client);
/* Half a close, for bindings whose views can outlive the client: gives up pins, and regions without
 * a reserved page. Views and buffers stay valid. Afterwards only calls that release, abort, unmap
 * or close do anything; the rest give -ESHUTDOWN. */
void madang_resign(madang_client *client);

/* The calling thread's last failure other than -ENOENT and -EEXIST, as one line of harmless text.
 */
const char *madang_last_error(void);
const char *madang_version(void);

/* ---- Writing ---- */

/* -EFBIG if no page can be that large. -ENOMEM if the pool is full and eviction is off, or all of
 * it is pinned, held or reserved; the text says by whom. */
int madang_reserve(madang_client *client, size_t size, madang_buffer *buffer);
/* Publishes the buffer: on return it is visible to everyone, and survives the death of any process.
 * The first commit of a key wins, and later ones give -EEXIST. Unless an argument was refused, the
 * buffer is spent whatever the result. After -ETIMEDOUT the key is either absent or has these
 * bytes. */
int madang_commit(madang_client *client, const void *key, size_t key_size, madang_buffer *buffer);
/* Gives the page back. -EINVAL if the buffer is spent. */
int madang_abort(madang_client *client, madang_buffer *buffer);
/* Reserve, copy, commit. */
int madang_put(madang_client *client, const void *key, size_t key_size, const void *data,
               size_t size);
/* A memcpy for filling buffers. Large copies bypass the CPU's caches where that is faster. */
void madang_copy(void *destination, const void *source, size_t size);

/* ---- Reading ---- */

/* No system call, lock or allocation, except to map a region on first use or to make room for more
 * views than the client has held before. On failure the view is zeroed. -EMFILE past
 * MADANG_VIEWS_MAX. */
int madang_get(madang_client *client, const void *key, size_t key_size, madang_view *view);
/* Zeroes the view. Releasing it again, or a copy of it, does nothing. Any thread may release. */
void madang_release(madang_client *client, madang_view *view);
/* 0 if the view has not changed since its get. Call it after reading. It does not wait. On the
 * server's host it fails only for a released view (-EINVAL). On another, -ETIMEDOUT means that the
 * client is out of touch and cannot tell, and -ESTALE that the server has ended the hold. */
int madang_check_view(madang_client *client, const madang_view *view);
/* 0 or -ENOENT. Unlike a get, it does not count as a use of the key. */
int madang_exists(madang_client *client, const void *key, size_t key_size);

/* ---- Deleting and pinning ---- */

/* Views of the key stay as they are. -EBUSY if it is pinned. */
int madang_delete(madang_client *client, const void *key, size_t key_size);
/* Deletes every key that starts with the prefix and is not pinned. `deleted` may be NULL. */
int madang_delete_prefix(madang_client *client, const void *prefix, size_t prefix_size,
                         uint64_t *deleted);
int madang_clear(madang_client *client, uint64_t *deleted);

/* A pinned key is neither evicted nor deleted, though its TTL still runs. Pins are counted for each
 * client. They end with the client, or when the server's pin expiry (300 s by default) has passed
 * since it last pinned that key. */
int madang_pin(madang_client *client, const void *key, size_t key_size);
/* -ENOENT if the key is absent, -ENOLCK if this client has no pin on it. */
int madang_unpin(madang_client *client, const void *key, size_t key_size);

/* ---- Batches ----
 *
 * `results[i]` is what the single call would have given; `results` may be NULL. The call itself
 * gives 0 if every result is 0, -ENOENT, -EEXIST, -EBUSY or -ENOLCK, and else the first that is
 * not. If an argument is refused, nothing is done and every result is that error. After a failure
 * that is not the key's own, such as -ENOMEM or -ETIMEDOUT, later keys get it without being tried.
 *
 * List the chunks of a prompt head first: eviction takes later keys of a batch before earlier ones.
 */

enum madang_commit_flags {
    /* The buffer is not spent: whatever the result, its bytes stay in place and mapped until
     * madang_abort(). For callers that cannot tell when the last pointer into it goes. */
    MADANG_KEEP_BUFFER = 1,
};

typedef struct madang_commit_options {
    size_t struct_size;
    uint64_t ttl_ms; /* the key is a miss after this long. Default: never */
    uint64_t flags;  /* enum madang_commit_flags */
} madang_commit_options;

/* All or none. */
int madang_reserve_batch(madang_client *client, const size_t *sizes, size_t count,
                         madang_buffer *buffers);
int madang_commit_batch(madang_client *client, const madang_bytes *keys, madang_buffer *buffers,
                        size_t count, const madang_commit_options *options, int *results);
/* Aborts every buffer that is not spent, and gives -EINVAL if any was. */
int madang_abort_batch(madang_client *client, madang_buffer *buffers, size_t count);
int madang_put_batch(madang_client *client, const madang_bytes *keys, const madang_bytes *values,
                     size_t count, const madang_commit_options *options, int *results);
/* The view of a miss has NULL data. Release the views whatever the call returns. */
int madang_get_batch(madang_client *client, const madang_bytes *keys, size_t count,
                     madang_view *views, int *results);
void madang_release_batch(madang_client *client, madang_view *views, size_t count);
int madang_exists_batch(madang_client *client, const madang_bytes *keys, size_t count,
                        int *results);
int madang_delete_batch(madang_client *client, const madang_bytes *keys, size_t count,
                        int *results);
int madang_pin_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results);
int madang_unpin_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results);

/* How many leading keys are present. Any of them can be evicted the moment after. */
int madang_prefix_length(madang_client *client, const madang_bytes *keys, size_t count,
                         size_t *length);
/* The same, and pins those keys. On failure, `length` says how many were pinned. */
int madang_pin_prefix(madang_client *client, const madang_bytes *keys, size_t count,
                      size_t *length);

/* Asks the store's tier (docs/tier.md) to bring back those of the keys that are absent, in this
 * order. It waits for the server to queue them, and never for the tier: poll with
 * madang_prefix_length(), or just get them later. It is a hint, so it also gives 0 if no tier runs
 * or the queue is full. */
int madang_prefetch(madang_client *client, const madang_bytes *keys, size_t count);

/* ---- Looking around ----
 *
 * A visitor's argument lasts until it returns. It may call the library. A result other than 0 stops
 * the listing and is returned. */

typedef struct madang_key_info {
    madang_bytes key;
    uint64_t size;
    uint64_t ttl_ms; /* what is left, or 0 for no TTL */
} madang_key_info;

/* In no order. A key that is present throughout is visited exactly once. */
int madang_list(madang_client *client, const void *prefix, size_t prefix_size,
                int (*visit)(const madang_key_info *key, void *context), void *context);

typedef struct madang_statistics {
    size_t struct_size;
    char application[MADANG_NAME_SIZE];
    char eviction[16]; /* "adaptive", "lru" or "none" */
    uint64_t server_pid;
    uint64_t uptime_ms;
    uint64_t manager_connected; /* 0 or 1 */
    uint64_t clients;
    uint64_t keys;
    uint64_t value_bytes;
    uint64_t pinned_keys;
    uint64_t holds;
    /* region_bytes = live_bytes + retired_bytes + reserved_bytes + free pages and remainders */
    uint64_t regions;
    uint64_t region_bytes;
    uint64_t live_bytes;    /* pages of present keys */
    uint64_t retired_pages; /* deleted or evicted, but still held */
    uint64_t retired_bytes;
    uint64_t reserved_pages;
    uint64_t reserved_bytes;
    uint64_t quota_bytes; /* 0 for none */
    uint64_t pool_bytes;  /* of the pools that the server uses, which others may share */
    uint64_t pool_free_bytes;
    uint64_t largest_free_extent;
    uint64_t index_bytes; /* shared and private, keys included */
    /* Totals since the store was made. They outlast clients and restarts. */
    uint64_t hits;
    uint64_t misses;
    uint64_t commits;
    uint64_t duplicates; /* commits that lost */
    uint64_t deletes;
    uint64_t evictions;
    uint64_t expirations;
    uint64_t expired_pins;
    uint64_t refusals; /* reservations that found no room */
    uint64_t regions_adopted;
    uint64_t regions_taken;
    uint64_t regions_drained;
    uint64_t clients_dropped;
    uint64_t restarts;
    /* The tier. All but the first three are totals too. */
    uint64_t tier_running;   /* 0 or 1 */
    uint64_t tier_connected; /* 1 if it can reach Redis, or some node of a cluster */
    uint64_t tier_backlog;   /* commits that wait to be copied */
    uint64_t tier_copied;
    uint64_t tier_copied_bytes;
    uint64_t tier_dropped;   /* not copied: the backlog was full, the key went, or Redis failed */
    uint64_t tier_oversized; /* not copied: too large for Redis */
    uint64_t tier_fetched;
    uint64_t tier_fetched_bytes;
    uint64_t tier_missed;  /* prefetched, but not in Redis */
    uint64_t tier_damaged; /* prefetched, but the copy failed its check */
    uint64_t
        tier_wishes_dropped; /* prefetched, but the queue or the pool was full, or Redis failed */
} madang_statistics;

/* Fills as much as `statistics->struct_size` has room for. */
int madang_stats(madang_client *client, madang_statistics *statistics);

typedef struct madang_client_info {
    uint64_t id;                 /* never reused in a store */
    char name[MADANG_NAME_SIZE]; /* terminated, but any bytes: escape it before showing it */
    uint64_t pid;                /* as the server sees it, or 0 */
    uint64_t uid;
    uint64_t regions;
    uint64_t region_bytes;
    uint64_t reserved_pages;
    uint64_t reserved_bytes;
    uint64_t holds;
    uint64_t pins;
    uint64_t oldest_pin_ms; /* its age */
    uint64_t hits;
    uint64_t misses;
    uint32_t connected; /* 0 until its first request after a restart, or if it was dropped */
    uint32_t dropped;
} madang_client_info;

int madang_list_clients(madang_client *client,
                        int (*visit)(const madang_client_info *info, void *context), void *context);
/* This client's id in those lists. It changes only if the store is replaced by a new one. */
uint64_t madang_client_id(madang_client *client);

enum madang_region_state {
    MADANG_REGION_ALLOCATED,   /* granted; its owner has not mapped it yet */
    MADANG_REGION_ACTIVE,      /* mapped by its owner */
    MADANG_REGION_SHARED_READ, /* and by other clients */
    MADANG_REGION_RELEASED,    /* without an owner, and on its way back to the pool */
    MADANG_REGION_DEFERRED,    /* without an owner, and kept for its keys or views */
};

typedef struct madang_region_info {
    uint64_t id;
    uint64_t owner;  /* a client's id, or 0 */
    uint64_t offset; /* in its pool */
    uint64_t length;
    uint64_t page_size; /* 0 if its owner lays it out itself */
    uint64_t pages;
    uint64_t keys;
    uint64_t value_bytes;
    uint64_t retired_pages;
    uint64_t reserved_pages;
    uint32_t pool;
    uint32_t state;   /* enum madang_region_state */
    uint32_t readers; /* other clients that map it */
    uint32_t pinned_keys;
} madang_region_info;

/* In order of id. */
int madang_list_regions(madang_client *client,
                        int (*visit)(const madang_region_info *info, void *context), void *context);

typedef struct madang_pool_info {
    uint32_t id;
    uint32_t persistent; /* 0 or 1 */
    char type[16];       /* "shm", "dev-dax" or "fs-dax" */
    char path[256];
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t largest_free_extent;
    uint64_t alignment;
} madang_pool_info;

/* The pools that the server uses, in the order in which it fills them. */
int madang_list_pools(madang_client *client,
                      int (*visit)(const madang_pool_info *info, void *context), void *context);

/* ---- Regions and pages, for adapters that name memory by its place ---- */

typedef struct madang_location {
    uint64_t region_id;
    uint64_t offset;    /* in the region */
    uint64_t page_size; /* 0 if the region's owner lays it out itself */
} madang_location;

int madang_locate_view(madang_client *client, const madang_view *view, madang_location *location);
int madang_locate_buffer(madang_client *client, const madang_buffer *buffer,
                         madang_location *location);

typedef struct madang_mapping {
    void *data;
    size_t size;
    uint64_t writable; /* 1 for the client's own region, which is not taken from it meanwhile */
    uint64_t internal[4];
} madang_mapping;

/* A whole region, which stays mapped until madang_unmap_region(). It holds no page: only bytes
 * under a view or a buffer are stable. -ENOENT for an unknown region. */
int madang_map_region(madang_client *client, uint64_t region_id, madang_mapping *mapping);
void madang_unmap_region(madang_client *client, madang_mapping *mapping);

#ifdef __cplusplus
}
#endif

#endif
