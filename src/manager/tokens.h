/* The secret, and the tokens that it makes of a handle's fields. Neither is ever logged. */
#ifndef MADANG_MANAGER_TOKENS_H
#define MADANG_MANAGER_TOKENS_H

#include "manager/ledger.h"
#include "manager/state_directory.h"

#include <sodium.h>

struct tokens {
    crypto_auth_hmacsha256_state keyed;
};

enum rights { RIGHTS_NONE, RIGHTS_READ, RIGHTS_ALL };

/* Loads the secret, or makes one if no handle depends on it. */
int tokens_open(struct tokens *tokens, const struct state_directory *directory,
                const struct ledger *ledger, struct error *error);

/* The handle and read token of the region `id` at `range` of `pool`. */
struct wire_region tokens_issue(const struct tokens *tokens, uint64_t id, const struct pool *pool,
                                struct range range);
/* What a handle, as a client presents it, allows on that region. */
enum rights tokens_verify(const struct tokens *tokens, const struct region *region,
                          const struct handle *handle);

#endif
