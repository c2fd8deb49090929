#include "cli/top/pen.h"

#include "os/text.h"

#include <curses.h>
#include <langinfo.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define LINE_SIZE 1024

static attr_t inks[INK_HUE + PEN_HUES];
static bool takes_unicode;

void pen_prepare(void)
{
    static const short hues[PEN_HUES] = {COLOR_CYAN,    COLOR_GREEN, COLOR_YELLOW,
                                         COLOR_MAGENTA, COLOR_BLUE,  COLOR_RED};
    const char *no_color = getenv("NO_COLOR");
    takes_unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    inks[INK_LABEL] = A_BOLD;
    inks[INK_FAINT] = A_DIM;
    inks[INK_BAND] = A_REVERSE;
    inks[INK_ALARM] = A_REVERSE | A_BOLD;
    if ((no_color && *no_color) || !has_colors() || start_color() == ERR ||
        use_default_colors() == ERR)
        return;
    for (short i = 0; i < PEN_HUES; i++) {
        init_pair((short)(i + 1), hues[i], -1);
        inks[INK_HUE + i] = COLOR_PAIR(i + 1);
    }
    inks[INK_ALARM] |= inks[INK_HUE + PEN_HUES - 1];
}

const char *pen_choose(const char *unicode, const char *ascii)
{
    return takes_unicode ? unicode : ascii;
}

void pen_write(struct pen *pen, enum ink ink, const char *format, ...)
{
    char text[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    attrset(inks[ink]);
    for (const char *at = text; *at && pen->row < LINES && pen->column < COLS;) {
        wchar_t wide = 0;
        size_t length = mbrtowc(&wide, at, strlen(at), &(mbstate_t){0});
        int width = length > MB_CUR_MAX ? -1 : wcwidth(wide);
        bool shown = width > 0 && pen->column + width <= COLS;
        mvaddnstr(pen->row, pen->column, shown ? at : "?", shown ? (int)length : 1);
        pen->column += shown ? width : 1;
        at += length > MB_CUR_MAX ? 1 : length;
    }
}

void pen_write_name(struct pen *pen, enum ink ink, const char *name)
{
    char escaped[LINE_SIZE];
    pen_write(pen, ink, "%s", text_escape(escaped, sizeof escaped, name, strlen(name)));
}

void pen_end_line(struct pen *pen, enum ink ink)
{
    while (ink != INK_PLAIN && pen->row < LINES && pen->column < COLS)
        pen_write(pen, ink, " ");
    *pen = (struct pen){pen->row + 1, 0};
}
