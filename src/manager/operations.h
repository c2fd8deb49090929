/* Requests that wait for the worker or for the log: allocating, freeing and flushing.
 *
 * An operation answers its callers when it ends. If it has a request id, a retry joins it while it
 * lasts, and gets the same answer for a minute after it has succeeded. */
#ifndef MADANG_MANAGER_OPERATIONS_H
#define MADANG_MANAGER_OPERATIONS_H

#include "manager/service.h"

int operations_init(struct operations *operations);
/* After the worker has stopped. */
void operations_destroy(struct manager *manager);
void operations_expire(struct operations *operations, uint64_t now);

/* Syncs the log for all staged operations and answers them. Regions may go, so look them up after
 * it. Every other change to the ledger starts with this, and so finds nothing staged. */
void operations_commit(struct manager *manager);

/* True if the request repeats an earlier one, and has been or will be answered as that was. */
bool operation_repeat(struct manager *manager, struct caller *caller,
                      const struct wire_request *request);

/* Each gives 0 and answers the caller, now or later, or gives a negative errno and does not. */

/* -ENOSPC if the pool has no room. `owner` is in the ledger. */
int operation_allocate(struct manager *manager, struct caller *caller,
                       const struct wire_request *request, const struct identity *owner,
                       struct pool *pool);
/* `record_type` is RECORD_FREE or RECORD_RETIRE. */
int operation_free(struct manager *manager, struct caller *caller,
                   const struct wire_request *request, struct region *region, uint16_t record_type);
int operation_flush(struct manager *manager, struct caller *caller,
                    const struct wire_request *request);

/* The worker has ended the chore. */
void operation_resume(struct manager *manager, struct chore *chore);

/* Answers a request that failed or, for FREE, succeeded: by a status where Maru's reply has one,
 * otherwise by an ERROR. */
void operation_answer_status(struct caller *caller, uint16_t request_type, int status);

#endif
