/* Running a store in this process, for `madang serve` and for the tools' private stores. */
#ifndef MADANG_CLI_SERVE_H
#define MADANG_CLI_SERVE_H

#include "cli/daemon.h"
#include "manager/manager.h"
#include "server/wire/wire.h"

extern const char *const eviction_names[]; /* in the order of enum eviction; ends with NULL */

struct serve_plan {
    /* Without `server.manager`, a manager runs here too. It takes its directories and its group
     * from the server's options. */
    struct server_options server;
    struct manager_options manager;
    struct wire_options wire;
    const char *metrics; /* an address, or NULL */
    /* The store ends with this descriptor, and leaves nothing behind. Or NO_FILE. */
    uint64_t lifeline;
    /* Called once clients can connect. */
    void (*ready)(const struct serve_plan *plan);
    /* For the tools: what to do with a stopped store, in place of starting and serving it. */
    int (*chore)(struct server *server, struct error *error);
    bool needs_state; /* the chore is not worth a manager that starts afresh */
};

/* Serves until a signal or the lifeline ends it. Once in a process. */
int serve(const struct serve_plan *plan, struct error *error);

#endif
