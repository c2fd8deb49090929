// Compiled, never run: the headers and their macros are valid C++17.
#include <madang/arena.h>
#include <madang/replica.h>

struct alignas(128) Order {
    int price;
#ifdef WITH_DESTRUCTOR
    ~Order();
#endif
};

bool allocate_each_way(madang_arena *arena)
{
    madang_span span = MADANG_ARENA_SPAN(arena, Order, 2);
    return MADANG_ARENA_NEW(arena, Order) && MADANG_ARENA_ARRAY(arena, Order, 3) &&
           madang_arena_alloc(arena, 1) && madang_span_data(&span);
}
