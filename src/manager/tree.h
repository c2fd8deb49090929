/* An intrusive AVL tree of distinct 64-bit keys. Each node also has a weight, and knows the
 * greatest weight below it, which makes first fit a single descent. Nothing here allocates. */
#ifndef MADANG_MANAGER_TREE_H
#define MADANG_MANAGER_TREE_H

#include "os/base.h"

struct tree_node {
    struct tree_node *child[2];
    uint64_t key;
    uint64_t weight;   /* neither this nor the key may change while the node is in a tree */
    uint64_t heaviest; /* the greatest weight in this subtree */
    unsigned height;
};

/* All zeros is an empty tree. */
struct tree {
    struct tree_node *root;
    uint64_t count;
};

void tree_insert(struct tree *tree, struct tree_node *node);
void tree_remove(struct tree *tree, struct tree_node *node);

/* Each gives NULL if there is no such node. */
struct tree_node *tree_find(const struct tree *tree, uint64_t key);
struct tree_node *tree_at_or_after(const struct tree *tree, uint64_t key);
struct tree_node *tree_at_or_before(const struct tree *tree, uint64_t key);
/* The node with the least key among those that weigh at least `weight`. */
struct tree_node *tree_first_fit(const struct tree *tree, uint64_t weight);

/* Whether order, balance, weights and count are all as they should be. */
bool tree_is_sound(const struct tree *tree);

static inline void *tree_item(struct tree_node *node, size_t offset)
{
    return node ? (char *)node - offset : NULL;
}

/* The struct that holds `node`, or NULL for NULL. */
#define TREE_ITEM(node, type, member) ((type *)tree_item(node, offsetof(type, member)))

/* Declares `item`, and visits in order of key. The body may remove and free any node. No key may
 * be UINT64_MAX. */
#define tree_for_each(item, tree, type, member)                                                    \
    for (uint64_t item##_from = 0, item##_once = 1; item##_once; item##_once = 0)                  \
        for (type * item; (item = TREE_ITEM(tree_at_or_after(tree, item##_from), type, member)) && \
                          (item##_from = item->member.key + 1);)

#endif
