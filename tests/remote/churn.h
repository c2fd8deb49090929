/* Values that follow from their keys, and threads that put, get, pin and delete them at random. */
#ifndef TESTS_REMOTE_CHURN_H
#define TESTS_REMOTE_CHURN_H

#include "os/base.h"

#include <madang/madang.h>

void value_fill(const char *key, void *data, size_t size);
bool value_is_right(const char *key, const void *data, size_t size);

/* Totals so far. `wrong` counts views that were vouched for and had other bytes. */
struct tally {
    _Atomic uint64_t puts;
    _Atomic uint64_t hits;
    _Atomic uint64_t foreign_hits; /* of keys that this process never tried to put */
    _Atomic uint64_t wrong;
};

extern struct tally tally;

void churn_start(madang_client *client, unsigned seed);
void churn_stop(void);

#endif
