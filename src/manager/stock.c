#include "manager/stock.h"

#include <errno.h>
#include <madang/heap.h>
#include <string.h>

int stock_fill(struct stock *stock, size_t count)
{
    while (stock->count < count) {
        void *object = madang_malloc(stock->object_size);
        if (!object)
            return -ENOMEM;
        stock_give(stock, object);
    }
    return 0;
}

void *stock_take(struct stock *stock)
{
    void *object = stock->first;
    memcpy(&stock->first, object, sizeof stock->first);
    stock->count--;
    return memset(object, 0, stock->object_size);
}

void stock_give(struct stock *stock, void *object)
{
    memcpy(object, &stock->first, sizeof stock->first);
    stock->first = object;
    stock->count++;
}

void stock_trim(struct stock *stock, size_t count)
{
    while (stock->count > count)
        madang_free(stock_take(stock));
}
