/* Writing on the screen, a line at a time. What does not fit is cut off, so that any size of
 * terminal is safe. */
#ifndef MADANG_CLI_TOP_PEN_H
#define MADANG_CLI_TOP_PEN_H

#include "os/base.h"

#define PEN_HUES 6

enum ink {
    INK_PLAIN,
    INK_LABEL,
    INK_FAINT,
    INK_BAND,  /* the title, and the head of a table */
    INK_ALARM, /* a band too */
    INK_HUE,   /* and the PEN_HUES - 1 after it */
};

struct pen {
    int row;
    int column;
};

/* Once, after curses has started. */
void pen_prepare(void);
/* The first if the terminal takes UTF-8. */
const char *pen_choose(const char *unicode, const char *ascii);

/* The text has no control characters. */
void pen_write(struct pen *pen, enum ink ink, const char *format, ...) PRINTF_LIKE(3, 4);
/* Any bytes. */
void pen_write_name(struct pen *pen, enum ink ink, const char *name);
/* Fills the rest of the line with the ink, and goes to the next. */
void pen_end_line(struct pen *pen, enum ink ink);

#endif
