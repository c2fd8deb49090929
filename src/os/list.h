/* An intrusive, circular, doubly linked list. An empty list, and a node in none, point at
 * themselves. */
#ifndef MADANG_OS_LIST_H
#define MADANG_OS_LIST_H

#include "os/base.h"

struct list {
    struct list *next;
    struct list *previous;
};

static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *list, struct list *node)
{
    node->previous = list->previous;
    node->next = list;
    list->previous->next = node;
    list->previous = node;
}

/* Harmless for a node that is in no list. */
static inline void list_remove(struct list *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    list_init(node);
}

#define list_first(list, type, member) CONTAINER_OF((list)->next, type, member)

/* Declares `item`. The body may remove `item`, and no other. */
#define list_for_each(item, list, type, member)                                                    \
    for (type *item = list_first(list, type, member), *item##_next;                                \
         &item->member != (list) && (item##_next = list_first(&item->member, type, member), true); \
         item = item##_next)

#endif
