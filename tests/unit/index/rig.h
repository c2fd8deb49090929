/* An index in a directory of its own, with the least that a server does around it. */
#ifndef MADANG_TESTS_UNIT_INDEX_RIG_H
#define MADANG_TESTS_UNIT_INDEX_RIG_H

#include "os/child.h"
#include "os/file.h"
#include "server/index/key_table.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define WINDOW (16 * MIB)

static struct rig {
    char path[64];
    int directory;
    struct index_space space;
    struct key_table table;
} rig;

static inline int is_in_table(uint32_t ref, uint32_t units, void *context)
{
    (void)units, (void)context;
    return mark_take(&rig.space, ref);
}

static inline void rig_attach(void)
{
    assert_int_equal(space_init(&rig.space, WINDOW), 0);
    assert_int_equal(key_table_open(&rig.table, &rig.space), 0);
    assert_int_equal(space_rebuild(&rig.space, is_in_table, NULL), 0);
}

/* Forgets all private state, as the death of a server does. Gives what opening the file gave. */
static inline int rig_restart(void)
{
    space_destroy(&rig.space);
    rig.space = (struct index_space){.file = INDEX_FILE_CLOSED};
    struct error error;
    int status = index_file_open(&rig.space.file, rig.directory, rig.path, &error);
    if (status == 0)
        rig_attach();
    return status;
}

static inline int rig_make(void **state)
{
    (void)state;
    rig = (struct rig){"/dev/shm/madang-test-XXXXXX", .space.file = INDEX_FILE_CLOSED};
    assert_int_equal(os_make_scratch_directory(rig.path), 0);
    rig.directory = os_open(AT_FDCWD, rig.path, O_RDONLY | O_DIRECTORY, 0);
    struct error error;
    assert_int_equal(index_file_create(&rig.space.file, rig.directory, "test", WINDOW, &error), 0);
    rig_attach();
    return 0;
}

static inline int rig_remove(void **state)
{
    (void)state;
    space_destroy(&rig.space);
    os_close(rig.directory);
    os_empty_directory(rig.path);
    return os_remove_directory(rig.path);
}

#define ON_RIG(test) cmocka_unit_test_setup_teardown(test, rig_make, rig_remove)

/* The key is the number. 0 if there is no room. */
static inline uint32_t rig_add(uint64_t number, uint32_t tag)
{
    uint32_t ref = key_table_make_room(&rig.table)
                       ? space_allocate(&rig.space, entry_units(sizeof number))
                       : 0;
    if (ref) {
        struct entry *entry = index_entry(rig.space.file.header, ref);
        entry->sizes = (uint64_t)sizeof number << 48;
        memcpy(entry->key, &number, sizeof number);
        key_table_link(&rig.table, slot_of(tag, ref));
    }
    return ref;
}

static inline uint32_t rig_find(uint64_t number, uint32_t tag)
{
    return key_table_find(&rig.table, &number, sizeof number, tag);
}

/* The same in every run, unlike a store's own. */
static inline uint32_t tag_of(uint64_t number)
{
    return hash_tag(XXH3_64bits(&number, sizeof number));
}

#endif
