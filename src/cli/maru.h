/* Serving Maru's clients: the options that `madang serve` has for it. */
#ifndef MADANG_CLI_MARU_H
#define MADANG_CLI_MARU_H

#include "cli/serve.h"

extern const struct option maru_serve_options[];

/* Completes the plan by those options. -EINVAL if they make no sense. */
int maru_complete_plan(struct serve_plan *plan, struct error *error);

#endif
