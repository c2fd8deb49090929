/* What `madang top` shows, laid out for 80 by 24 and stretched or cut for other sizes. */
#ifndef MADANG_CLI_TOP_SCREEN_H
#define MADANG_CLI_TOP_SCREEN_H

#include "cli/snapshot.h"
#include "cli/top/history.h"

enum client_order { ORDER_SIZE, ORDER_HOLDS, ORDER_OLDEST_PIN, ORDER_ID, ORDERS };

struct screen {
    struct snapshot snapshot; /* the last that could be taken */
    struct history history;
    uint64_t silent_for; /* 0 while the server answers */
    enum client_order order;
    long first_client; /* scrolled to; drawing brings it back in range */
};

void screen_draw(struct screen *screen);

#endif
