#include "manager/tree.h"

static unsigned height_of(const struct tree_node *node)
{
    return node ? node->height : 0;
}

static uint64_t heaviest_of(const struct tree_node *node)
{
    return node ? node->heaviest : 0;
}

static int lean_of(const struct tree_node *node)
{
    if (!node)
        __builtin_unreachable(); /* The side that a node leans to has a child. */
    return (int)height_of(node->child[1]) - (int)height_of(node->child[0]);
}

static struct tree_node *summarise(struct tree_node *node)
{
    const struct tree_node *left = node->child[0];
    const struct tree_node *right = node->child[1];
    node->height = 1 + (unsigned)max_u64(height_of(left), height_of(right));
    node->heaviest = max_u64(node->weight, max_u64(heaviest_of(left), heaviest_of(right)));
    return node;
}

/* Lifts the child on `side` above `node`, and returns it. */
static struct tree_node *rotate(struct tree_node *node, int side)
{
    struct tree_node *lifted = node->child[side];
    if (!lifted)
        __builtin_unreachable();
    node->child[side] = lifted->child[!side];
    lifted->child[!side] = summarise(node);
    return summarise(lifted);
}

static struct tree_node *balance(struct tree_node *node)
{
    int lean = lean_of(node);
    if (lean >= -1 && lean <= 1)
        return summarise(node);
    int side = lean > 0;
    if (lean * lean_of(node->child[side]) < 0)
        node->child[side] = rotate(node->child[side], !side);
    return rotate(node, side);
}

static struct tree_node *insert_below(struct tree_node *top, struct tree_node *node)
{
    if (!top)
        return summarise(node);
    int side = node->key > top->key;
    top->child[side] = insert_below(top->child[side], node);
    return balance(top);
}

void tree_insert(struct tree *tree, struct tree_node *node)
{
    node->child[0] = node->child[1] = NULL;
    tree->root = insert_below(tree->root, node);
    tree->count++;
}

static struct tree_node *remove_below(struct tree_node *top, const struct tree_node *node)
{
    if (top != node) {
        int side = node->key > top->key;
        top->child[side] = remove_below(top->child[side], node);
        return balance(top);
    }
    if (!node->child[1])
        return node->child[0];
    struct tree_node *heir = node->child[1];
    while (heir->child[0])
        heir = heir->child[0];
    heir->child[1] = remove_below(node->child[1], heir);
    heir->child[0] = node->child[0];
    return balance(heir);
}

void tree_remove(struct tree *tree, struct tree_node *node)
{
    tree->root = remove_below(tree->root, node);
    tree->count--;
}

/* The node of `key`, or else its neighbour: the one after for `side` 1, before for 0. */
static struct tree_node *nearest(const struct tree *tree, uint64_t key, int side)
{
    struct tree_node *best = NULL;
    for (struct tree_node *node = tree->root; node; node = node->child[key > node->key]) {
        if (node->key == key)
            return node;
        if ((node->key > key) == side)
            best = node;
    }
    return best;
}

struct tree_node *tree_at_or_after(const struct tree *tree, uint64_t key)
{
    return nearest(tree, key, 1);
}

struct tree_node *tree_at_or_before(const struct tree *tree, uint64_t key)
{
    return nearest(tree, key, 0);
}

struct tree_node *tree_find(const struct tree *tree, uint64_t key)
{
    struct tree_node *node = tree_at_or_after(tree, key);
    return node && node->key == key ? node : NULL;
}

struct tree_node *tree_first_fit(const struct tree *tree, uint64_t weight)
{
    struct tree_node *node = tree->root;
    while (node) {
        if (node->child[0] && node->child[0]->heaviest >= weight)
            node = node->child[0];
        else if (node->weight >= weight)
            break;
        else
            node = node->child[1];
    }
    return node;
}

struct walk {
    const struct tree_node *previous;
    uint64_t count;
};

static bool is_sound_below(const struct tree_node *node, struct walk *walk)
{
    if (!node)
        return true;
    if (!is_sound_below(node->child[0], walk) ||
        (walk->previous && walk->previous->key >= node->key))
        return false;
    walk->previous = node;
    walk->count++;
    struct tree_node expected = *node;
    summarise(&expected);
    return expected.height == node->height && expected.heaviest == node->heaviest &&
           lean_of(node) >= -1 && lean_of(node) <= 1 && is_sound_below(node->child[1], walk);
}

bool tree_is_sound(const struct tree *tree)
{
    struct walk walk = {0};
    return is_sound_below(tree->root, &walk) && walk.count == tree->count;
}
