/* The same work for LMDB and for Redis. */
#include "bench.h"

#include <hiredis/hiredis.h>
#include <lmdb.h>
#include <stdlib.h>

#define GETS_A_STEP     256
#define COMMANDS_A_STEP 8

struct lmdb {
    MDB_env *environment;
    MDB_txn *transaction;
    MDB_dbi database;
};

static struct lmdb lmdb_open(const char *path, unsigned flags)
{
    struct lmdb lmdb;
    must(mdb_env_create(&lmdb.environment) == 0 &&
             mdb_env_set_mapsize(lmdb.environment, 4 * GIB) == 0 &&
             mdb_env_open(lmdb.environment, path, MDB_NOSUBDIR | MDB_NOSYNC | flags, 0600) == 0 &&
             mdb_txn_begin(lmdb.environment, NULL, flags & MDB_RDONLY, &lmdb.transaction) == 0 &&
             mdb_dbi_open(lmdb.transaction, NULL, 0, &lmdb.database) == 0,
         "open LMDB");
    return lmdb;
}

void lmdb_fill(const char *path, uint64_t count, size_t value_size)
{
    struct lmdb lmdb = lmdb_open(path, MDB_WRITEMAP);
    for (uint64_t number = 0; number < count; number++) {
        char key[BENCH_KEY_SIZE];
        bench_key(key, number);
        must(mdb_put(lmdb.transaction, lmdb.database, &(MDB_val){sizeof key, key},
                     &(MDB_val){value_size, NULL}, MDB_RESERVE) == 0,
             "fill LMDB");
    }
    must(mdb_txn_commit(lmdb.transaction) == 0, "commit to LMDB");
    mdb_env_close(lmdb.environment);
}

static int lmdb_open_reader(struct actor *actor)
{
    static struct lmdb lmdb;
    lmdb = lmdb_open(actor->trial->address, MDB_RDONLY);
    mdb_txn_reset(lmdb.transaction);
    actor->peer = &lmdb;
    return 0;
}

static int lmdb_get(struct actor *actor)
{
    const struct lmdb *lmdb = actor->peer;
    for (int i = 0; i < GETS_A_STEP; i++) {
        madang_bytes key = actor_next_key(actor);
        MDB_val value = {0};
        if (mdb_txn_renew(lmdb->transaction) != 0 ||
            mdb_get(lmdb->transaction, lmdb->database, &(MDB_val){key.size, (void *)key.data},
                    &value) != 0)
            must(false, "get from LMDB");
        actor->sum += value.mv_size;
        mdb_txn_reset(lmdb->transaction);
    }
    return GETS_A_STEP;
}

static redisContext *redis_connect(const char *socket)
{
    redisContext *context = redisConnectUnix(socket);
    must(context && !context->err, "connect to Redis");
    return context;
}

/* GET without a value, SET with one. */
static void redis_call(redisContext *context, madang_bytes key, const char *value, size_t size)
{
    const char *words[] = {value ? "SET" : "GET", key.data, value};
    size_t sizes[] = {3, key.size, size};
    redisReply *reply = redisCommandArgv(context, value ? 3 : 2, words, sizes);
    must(reply && reply->type == (value ? REDIS_REPLY_STATUS : REDIS_REPLY_STRING), "call Redis");
    freeReplyObject(reply);
}

static void redis_set_number(redisContext *context, uint64_t number, const char *value, size_t size)
{
    char key[BENCH_KEY_SIZE];
    bench_key(key, number);
    redis_call(context, (madang_bytes){key, sizeof key}, value, size);
}

void redis_fill(const char *socket, uint64_t count, size_t value_size)
{
    redisContext *context = redis_connect(socket);
    char *value = calloc(1, value_size);
    must(value, "allocate");
    for (uint64_t number = 0; number < count; number++)
        redis_set_number(context, number, value, value_size);
    free(value);
    redisFree(context);
}

static int redis_open(struct actor *actor)
{
    actor->peer = redis_connect(actor->trial->address);
    return 0;
}

static int redis_get(struct actor *actor)
{
    for (int i = 0; i < COMMANDS_A_STEP; i++)
        redis_call(actor->peer, actor_next_key(actor), NULL, 0);
    return COMMANDS_A_STEP;
}

static int redis_set(struct actor *actor)
{
    for (int i = 0; i < COMMANDS_A_STEP; i++)
        redis_set_number(actor->peer, actor->next_key++, actor->value, actor->trial->value_size);
    return COMMANDS_A_STEP;
}

const struct workload workload_lmdb_get = {lmdb_open_reader, lmdb_get};
const struct workload workload_redis_get = {redis_open, redis_get};
const struct workload workload_redis_set = {redis_open, redis_set};
