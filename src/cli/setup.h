/* How a store was last served: its manager, its pools and its state. `serve` notes them in the
 * store's directory, so that `check` and `drop` need not be told again once it has stopped. */
#ifndef MADANG_CLI_SETUP_H
#define MADANG_CLI_SETUP_H

#include "cli/serve.h"

/* --manager, --pool and --state-dir, for where the note has gone, as after a reboot. */
extern const struct option setup_options[];

int setup_note(const struct serve_plan *plan, bool runs_manager);
/* The plan for the store at --dir, by those options and the note. Once in a process. */
int setup_recall(struct serve_plan *plan, struct error *error);

#endif
