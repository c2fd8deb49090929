/* Where frames and private heaps lie, by the kernel's word. It needs cores on nodes 0 and 1. */
#include "support.h"

#include "os/core.h"
#include "os/pages.h"
#include "os/process.h"

#include <madang/frames.h>
#include <madang/heap.h>

#define SMALL    MADANG_FRAME_SMALL
#define LARGE    MADANG_FRAME_LARGE
#define PER_NODE 3 /* large frames */

static unsigned core_of_node[2];
static madang_frames *frames;

struct request {
    size_t size;
    void *frame;
};

static void take(void *argument)
{
    struct request *request = argument;
    madang_frames_alloc(frames, request->size, &request->frame);
}

static void give(void *argument)
{
    struct request *request = argument;
    require(madang_frames_free(frames, request->frame, request->size) == 0);
}

static void *take_at(int node, size_t size)
{
    struct request request = {size};
    assert_ok(os_run_on_core(core_of_node[node], take, &request));
    return request.frame;
}

static void give_at(int node, void *frame, size_t size)
{
    assert_ok(os_run_on_core(core_of_node[node], give, &(struct request){size, frame}));
}

static void touch(void *memory)
{
    *(volatile char *)memory = 1;
}

/* The first touch comes from the other node, so only a binding can make this true. */
static void assert_lies_on(void *memory, int node)
{
    assert_non_null(memory);
    assert_ok(os_run_on_core(core_of_node[!node], touch, memory));
    assert_int_equal(madang_node_of(memory), node);
}

static void create(size_t per_node)
{
    madang_frames_destroy(frames);
    madang_frames_options options = {.capacity = per_node * madang_node_count() * LARGE};
    assert_ok(madang_frames_create(&options, &frames));
}

TEST(a_core_gets_frames_of_its_node_even_after_freeing_others)
{
    for (size_t per_node = 0; per_node <= PER_NODE; per_node += PER_NODE) {
        for (size_t size = SMALL; size <= LARGE; size *= LARGE / SMALL) {
            create(per_node);
            for (int turn = 0; turn < 4; turn++) {
                int node = turn % 2;
                char *frame = take_at(node, size);
                assert_lies_on(frame, node);
                assert_lies_on(frame + size - 1, node);
                assert_int_equal(madang_frames_node(frames, frame), node);
                give_at(!node, frame, size);
            }
        }
    }
}

TEST(a_full_node_borrows_unless_it_was_named)
{
    create(PER_NODE);
    give_at(1, take_at(1, SMALL), SMALL); /* splits a frame, and leaves pieces in a core */
    void *frame;
    for (int i = 0; i < PER_NODE; i++) {
        assert_ok(madang_frames_alloc_on(frames, 0, LARGE, &frame));
        assert_lies_on(frame, 0);
    }
    assert_int_equal(madang_frames_alloc_on(frames, 0, SMALL, &frame), -ENOMEM);
    for (int i = 0; i < PER_NODE * (madang_node_count() - 1); i++)
        assert_true(madang_frames_node(frames, take_at(0, LARGE)) > 0);
    assert_null(take_at(0, SMALL));
}

TEST(a_frame_keeps_its_node_when_the_os_has_had_it_back)
{
    create(1);
    for (int turn = 0; turn < 2; turn++) {
        void *frame = take_at(1, LARGE);
        assert_false(is_resident(frame));
        assert_lies_on(frame, 1);
        give_at(1, frame, LARGE);
        madang_frames_trim(frames);
    }
}

TEST(a_private_heap_lies_on_the_node_it_names)
{
    for (int node = 0; node < 2; node++) {
        madang_heap *heap;
        madang_heap_options options = {.pages = {MADANG_PAGES_BIND, node}};
        assert_ok(madang_heap_create(&options, &heap));
        for (size_t size = 16; size <= 4 * MIB; size *= 8)
            assert_lies_on(madang_heap_alloc(heap, size, 0), node);
        madang_heap_destroy(heap);
    }
}

static void note_core(void *found)
{
    int node = madang_current_node();
    if (node < 2) {
        core_of_node[node] = os_current_core();
        *(unsigned *)found |= 1U << node;
    }
}

int main(void)
{
    unsigned found = 0;
    for (unsigned core = 0; core < os_core_limit(); core++)
        os_run_on_core(core, note_core, &found);
    if (found != 3 || madang_node_of(&found) < 0) {
        puts("skipped: no cores on both of nodes 0 and 1, or the kernel hides placement");
        return 77;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_core_gets_frames_of_its_node_even_after_freeing_others),
        cmocka_unit_test(a_full_node_borrows_unless_it_was_named),
        cmocka_unit_test(a_frame_keeps_its_node_when_the_os_has_had_it_back),
        cmocka_unit_test(a_private_heap_lies_on_the_node_it_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
