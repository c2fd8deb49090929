#include "manager/tokens.h"

#include "format/manager_frame.h"
#include "os/file.h"
#include "os/process.h"

#include <errno.h>
#include <inttypes.h>

struct secret_file {
    struct frame_header header;
    uint8_t key[crypto_auth_hmacsha256_KEYBYTES];
};

static int write_secret(int file, void *secret)
{
    return os_write_at(file, secret, sizeof(struct secret_file), 0);
}

static int make_secret(const struct state_directory *directory, uint64_t lineage,
                       struct secret_file *secret)
{
    int status = os_random(secret->key, sizeof secret->key);
    if (status < 0)
        return status;
    frame_seal(secret, FRAME_SECRET, lineage, 0, sizeof secret->key);
    return state_replace(directory, STATE_SECRET, write_secret, secret);
}

/* -EBADMSG if it is damaged or another state's, -EPERM if others could have read it. */
static int load_secret(const struct state_directory *directory, uint64_t lineage,
                       struct secret_file *secret)
{
    struct stat about;
    int file = os_open(directory->file, STATE_SECRET, O_RDONLY, 0);
    if (file < 0)
        return file;
    int status = os_stat(file, &about);
    ssize_t size = status < 0 ? status : os_read_at(file, secret, sizeof *secret, 0);
    os_close(file);
    if (size < 0)
        return (int)size;
    struct bytes contents = bytes_reader(secret, (size_t)size);
    struct frame_header header;
    struct bytes key;
    if (frame_read(&contents, FRAME_SECRET, &header, &key) < 0 || header.lineage != lineage ||
        key.size != sizeof secret->key)
        return -EBADMSG;
    return about.st_mode & (S_IRWXG | S_IRWXO) ? -EPERM : 0;
}

static int explain(int status, const char *directory, uint64_t regions, struct error *error)
{
    if (status == -EPERM)
        return error_set(error, status,
                         "%s/" STATE_SECRET " is open to other users. Run chmod 600 on it",
                         directory);
    if (status == -ENOENT || status == -EBADMSG)
        return error_set(error, status,
                         "%s/" STATE_SECRET " is %s, and the handles of %" PRIu64
                         " regions depend on it. Restore it, or remove the directory's manager.* "
                         "files to start with empty pools",
                         directory, status == -ENOENT ? "missing" : "damaged", regions);
    return error_set(error, status, "cannot use %s/" STATE_SECRET ": %s", directory,
                     error_name(status));
}

int tokens_open(struct tokens *tokens, const struct state_directory *directory,
                const struct ledger *ledger, struct error *error)
{
    struct secret_file secret;
    int status = load_secret(directory, ledger->lineage, &secret);
    if ((status == -ENOENT || status == -EBADMSG) && ledger->regions.count == 0)
        status = make_secret(directory, ledger->lineage, &secret);
    if (status == 0)
        crypto_auth_hmacsha256_init(&tokens->keyed, secret.key, sizeof secret.key);
    sodium_memzero(&secret, sizeof secret);
    return status < 0 ? explain(status, directory->path, ledger->regions.count, error) : 0;
}

struct wire_region tokens_issue(const struct tokens *tokens, uint64_t id, const struct pool *pool,
                                struct range range)
{
    uint64_t offset = pool->shape.flags & POOL_FILE_PER_REGION ? 0 : range.offset;
    struct wire_region region = {.handle = {id, offset, range.length}, .pool = pool->id};

    /* Two words of one digest: neither tells anything of the other. */
    uint64_t digest[crypto_auth_hmacsha256_BYTES / sizeof(uint64_t)];
    crypto_auth_hmacsha256_state state = tokens->keyed;
    crypto_auth_hmacsha256_update(&state, (const uint8_t *)&region.handle,
                                  offsetof(struct handle, token));
    crypto_auth_hmacsha256_final(&state, (uint8_t *)digest);
    region.handle.token = digest[0];
    region.read_token = digest[1];
    return region;
}

enum rights tokens_verify(const struct tokens *tokens, const struct region *region,
                          const struct handle *handle)
{
    struct wire_region issued = tokens_issue(tokens, region->node.key, region->pool, region->range);
    bool all = sodium_memcmp(handle, &issued.handle, sizeof *handle) == 0;
    issued.handle.token = issued.read_token;
    bool read = sodium_memcmp(handle, &issued.handle, sizeof *handle) == 0;
    return all ? RIGHTS_ALL : read ? RIGHTS_READ : RIGHTS_NONE;
}
