/* What a replay adds up, and how it is shown. */
#ifndef MADANG_CLI_REPLAY_REPORT_H
#define MADANG_CLI_REPLAY_REPORT_H

#include "cli/replay/player.h"

/* Starts zeroed. */
struct replay_report {
    const struct player_script *script;
    uint64_t workers;
    uint64_t capacity; /* in blocks, if the replay set a limit; or 0 */
    bool private;
    uint64_t elapsed;
    madang_statistics before;
    madang_statistics after;
    struct outcome total;
    ARRAY_OF(uint64_t) times[STEPS];
};

/* 0 or -ENOMEM. */
int replay_report_add(struct replay_report *report, const struct outcome *outcome);
/* Returns an exit code. */
int replay_report_print(struct replay_report *report);
void replay_report_destroy(struct replay_report *report);

#endif
