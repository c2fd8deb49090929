/* From a ledger to the frames of a checkpoint. */
#ifndef MADANG_MANAGER_CHECKPOINT_H
#define MADANG_MANAGER_CHECKPOINT_H

#include "manager/ledger.h"

/* Writes to an empty file, through `buffer` of FRAME_LIMIT bytes. Returns the file's size. */
int64_t checkpoint_write(const struct ledger *ledger, int file, uint8_t *buffer);

#endif
