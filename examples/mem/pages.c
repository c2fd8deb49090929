/* Asks for the best pages there are, and shows what this machine grants. */
#include <madang/mem.h>

#include <stdio.h>
#include <string.h>

static void print_message(void *stream, madang_mem_level level, const char *message)
{
    fprintf(stream, "%s: %s\n", level <= MADANG_MEM_WARNING ? "note" : "error", message);
}

int main(void)
{
    madang_mem_set_log(print_message, stderr);
    madang_page_options options = {
        .flags = MADANG_PAGES_HUGE | MADANG_PAGES_BIND | MADANG_PAGES_LOCK,
        .node = madang_current_node(),
    };
    madang_pages pages;
    if (madang_pages_map(3 << 20, 0, &options, &pages) < 0)
        return 1;
    memset(pages.data, 1, pages.size);

    static const char *const kinds[] = {"normal", "transparent huge", "reserved huge"};
    printf("%zu MiB of %s pages, %s, %s\n", pages.size >> 20, kinds[pages.report.kind],
           pages.report.granted & MADANG_PAGES_BIND ? "bound" : "placed by first touch",
           pages.report.granted & MADANG_PAGES_LOCK ? "locked" : "not locked");
    madang_pages_unmap(&pages);
    return 0;
}
