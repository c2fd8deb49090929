/* The life of a daemon: where its state goes, its signals, and telling others that it is ready.
 * A command calls daemon_begin(), starts its threads, and then daemon_ready() and daemon_wait(). */
#ifndef MADANG_CLI_DAEMON_H
#define MADANG_CLI_DAEMON_H

#include "cli/command.h"
#include "os/error.h"

#include <limits.h>

#define NO_FILE UINT64_MAX

enum daemon_event { DAEMON_STOP, DAEMON_RESCAN };

extern const struct option ready_options[]; /* --ready-fd */

/* From here on SIGINT, SIGTERM and SIGHUP are kept for daemon_wait(), and SIGPIPE is ignored. */
int daemon_begin(struct error *error);
/* The end of this pipe or socket counts as a stop from now on. */
int daemon_watch_lifeline(int lifeline, struct error *error);
/* Writes "READY=1" to $NOTIFY_SOCKET, and as a line to --ready-fd. */
void daemon_ready(void);
enum daemon_event daemon_wait(void);
/* Makes daemon_wait() give DAEMON_STOP. Async-signal-safe. */
void daemon_stop(void);

/* Where the state of pools that outlast a reboot goes: `directory`, which exists, unless that is
 * volatile; then a path of its own under /var/lib/madang or $XDG_STATE_HOME. Makes nothing. */
const char *daemon_state_directory(const char *directory, char buffer[PATH_MAX]);

#endif
