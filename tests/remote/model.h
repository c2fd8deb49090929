/* Sends the product's cache maintenance to model.c, with the place that it comes from. */
#ifndef TESTS_REMOTE_MODEL_H
#define TESTS_REMOTE_MODEL_H

#include "os/cache.h"

void model_maintain(const void *address, size_t length, bool invalidate, const char *file,
                    int line);

#define os_cache_write_back(address, length)                                                       \
    model_maintain(address, length, false, __FILE__, __LINE__)
#define os_cache_invalidate(address, length)                                                       \
    model_maintain(address, length, true, __FILE__, __LINE__)

#endif
