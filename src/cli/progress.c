#include "cli/progress.h"

#include "os/clock.h"
#include "os/terminal.h"
#include "os/text.h"

#include <stdio.h>
#include <unistd.h>

#define REDRAW_PERIOD (100 * MILLISECOND)
#define BAR_WIDTH     30
#define WIPE_LINE     "\r\033[K"

static uint64_t next_redraw; /* 0 before the first step */
static bool drawn;

void progress_show(const char *work, uint64_t done, uint64_t total)
{
    uint64_t now = os_now();
    if (now < next_redraw)
        return;
    bool first = next_redraw == 0;
    next_redraw = now + REDRAW_PERIOD;
    int width = (int)os_terminal_width(STDERR_FILENO);
    if (first || width == 0)
        return;

    char line[256];
    if (total == 0) {
        snprintf(line, sizeof line, "%s %s", work, SIZE_TEXT(done));
    } else {
        double part = (double)min_u64(done, total) / (double)total;
        int filled = (int)(part * BAR_WIDTH);
        snprintf(line, sizeof line, "%s [%.*s%*s] %3d%%", work, filled,
                 "##############################", BAR_WIDTH - filled, "", (int)(part * 100));
    }
    fprintf(stderr, WIPE_LINE "%.*s", width - 1, line);
    drawn = true;
}

void progress_end(void)
{
    if (drawn)
        fputs(WIPE_LINE, stderr);
    drawn = false;
    next_redraw = 0;
}
