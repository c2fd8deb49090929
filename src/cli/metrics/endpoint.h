/* /metrics and /health over HTTP. The endpoint is an ordinary client of the store, on a thread of
 * its own, so a slow scraper cannot hold the server up, and /health tests what clients meet. */
#ifndef MADANG_CLI_METRICS_ENDPOINT_H
#define MADANG_CLI_METRICS_ENDPOINT_H

#include "os/error.h"

struct metrics_endpoint;

/* `address` is a path with a slash in it, or [HOST:]PORT, where the host defaults to loopback.
 * `group` may be NULL. The strings outlive the endpoint. The store need not run yet. */
int metrics_start(const char *address, const char *directory, const char *group,
                  struct metrics_endpoint **endpoint, struct error *error);
/* NULL is allowed. */
void metrics_stop(struct metrics_endpoint *endpoint);

#endif
