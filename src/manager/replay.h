/* From the bytes of a checkpoint and a log to a ledger. No I/O.
 *
 * Both calls give 0, -ENOMEM, or else -EUCLEAN with the offset and the nature of the damage. */
#ifndef MADANG_MANAGER_REPLAY_H
#define MADANG_MANAGER_REPLAY_H

#include "manager/ledger.h"

/* Into an empty ledger. */
int replay_checkpoint(struct ledger *ledger, struct bytes file, struct error *error);
/* Applies the frames that the ledger lacks. What lies after `*intact` bytes is a torn tail. */
int replay_log(struct ledger *ledger, struct bytes file, uint64_t *intact, struct error *error);

#endif
