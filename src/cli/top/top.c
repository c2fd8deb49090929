/* madang top: takes a snapshot every interval, and reads keys in between. */
#include "cli/connect.h"
#include "cli/output.h"
#include "cli/top/pen.h"
#include "cli/top/screen.h"
#include "os/clock.h"
#include "os/terminal.h"

#include <curses.h>
#include <locale.h>
#include <stdlib.h>
#include <unistd.h>

#define PATIENCE_MS 500 /* the longest that a silent server keeps a key press waiting */
#define PAGE_ROWS   10

static uint64_t interval;

struct top {
    madang_options options;
    madang_client *client; /* NULL between a failure and the next try */
    struct snapshot incoming;
    uint64_t answered_at;
    struct screen screen;
};

/* A new client after each failure finds a restarted server and a replaced store alike. */
static void sample(struct top *top)
{
    if (!top->client && madang_open(&top->options, &top->client) < 0)
        top->client = NULL;
    bool answered = top->client && snapshot_take(&top->incoming, top->client, NULL) == 0;
    uint64_t now = os_now();
    if (answered) {
        struct snapshot spare = top->screen.snapshot;
        top->screen.snapshot = top->incoming;
        top->incoming = spare;
        top->answered_at = now;
    } else {
        madang_close(top->client);
        top->client = NULL;
    }
    top->screen.silent_for = now - top->answered_at;
    history_add(&top->screen.history, answered ? &top->screen.snapshot.statistics : NULL, now);
}

/* Returns whether to go on. */
static bool obey(struct screen *screen, int key)
{
    if (key == 's')
        screen->order = (screen->order + 1) % ORDERS;
    if (key == 's' || key == KEY_HOME)
        screen->first_client = 0;
    if (key == KEY_END)
        screen->first_client = (long)screen->snapshot.clients.count;
    screen->first_client += (key == KEY_DOWN || key == 'j') - (key == KEY_UP || key == 'k');
    screen->first_client += PAGE_ROWS * ((key == KEY_NPAGE) - (key == KEY_PPAGE));
    if (key == ('L' & 0x1f))
        clearok(curscr, TRUE);
    /* Once the terminal has hung up, every read fails at once. */
    return key != 'q' && key != 'Q' && (key != ERR || os_is_terminal(STDIN_FILENO));
}

static void watch(struct top *top)
{
    cbreak();
    noecho();
    curs_set(0);
    keypad(stdscr, TRUE);
    pen_prepare();
    top->answered_at = os_now();
    uint64_t due = 0;
    do {
        if (os_now() >= due) {
            sample(top);
            due = os_now() + interval;
        }
        screen_draw(&top->screen);
        timeout((int)((due - min_u64(due, os_now())) / MILLISECOND) + 1);
    } while (obey(&top->screen, getch()));
}

static int run_top(char **operands)
{
    (void)operands;
    if (!os_is_terminal(STDIN_FILENO) || !os_is_terminal(STDOUT_FILENO))
        return fail(EXIT_USAGE, "top needs a terminal. 'madang stat' prints the same once");
    static struct top top;
    top.options = (madang_options){sizeof top.options, common.directory, "madang top",
                                   .timeout_ms = PATIENCE_MS, .flags = MADANG_OBSERVER};
    /* The first try has the usual patience, and a wrong --dir is then an error, not a long wait. */
    madang_client *probe;
    int code = connect_to_store(top.options, &probe);
    if (code != EXIT_OK)
        return code;
    madang_close(probe);

    setlocale(LC_CTYPE, "");
    SCREEN *terminal = newterm(NULL, stdout, stdin);
    if (!terminal)
        return fail(EXIT_ERROR, "the terminal type '%s' is not known here. Try TERM=xterm",
                    getenv("TERM") ? getenv("TERM") : "");
    watch(&top);
    endwin();
    delscreen(terminal);
    madang_close(top.client);
    snapshot_destroy(&top.incoming);
    snapshot_destroy(&top.screen.snapshot);
    return EXIT_OK;
}

static const struct option options[] = {
    {"interval", OPTION_DURATION, &interval, "The time between updates.", .initial = "1s",
     .minimum = 10 * MILLISECOND, .maximum = 3600 * SECOND, .letter = 'd'},
    {0},
};

const struct command command_top = {
    .name = "top",
    .summary = "Watch a store: its memory, rates and clients",
    .description = "The map shows which client owns each part of the pools. The charts have one "
                   "column for each update, the newest at the right. If the server stops, top "
                   "waits for the next one.\n"
                   "Keys: q quits, s changes the order of the clients, and the arrows scroll them. "
                   "NO_COLOR turns colours off.",
    .options = {options, directory_options},
    .run = run_top,
};
