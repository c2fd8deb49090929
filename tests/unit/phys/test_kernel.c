/* The physical allocator on the running kernel, changing none of its settings. */
#include <madang/pmalloc.h>

#include "heard.h"
#include "os/base.h"

#include <linux/capability.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

static madang_phys *default_or_skip(void)
{
    madang_phys *phys;
    if (madang_phys_default(&phys) == -EPERM) {
        print_message("skipped: physical addresses need CAP_SYS_ADMIN\n");
        skip();
    }
    return phys;
}

static void expect_in_child(bool (*check)(void *argument), void *argument)
{
    pid_t child = fork();
    if (child == 0)
        _exit(!check(argument));
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static bool drop_capabilities(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[2] = {0};
    return syscall(SYS_capset, &header, none) == 0;
}

static bool is_refused(void *unused)
{
    (void)unused;
    start_hearing();
    return drop_capabilities() && !pmalloc(1, 0) && errno == EPERM &&
           strstr(heard, "CAP_SYS_ADMIN");
}

static void without_privilege_the_error_names_it(void **state)
{
    (void)state;
    expect_in_child(is_refused, NULL);
}

static bool works_after_dropping(void *unused)
{
    (void)unused;
    madang_phys *phys;
    return madang_phys_default(&phys) == 0 && drop_capabilities() && virt_to_phys(pmalloc(1, 0));
}

static void privilege_is_needed_only_at_the_start(void **state)
{
    (void)state;
    default_or_skip();
    expect_in_child(works_after_dropping, NULL);
}

static bool sees_nothing_of(void *phys)
{
    madang_phys_buffer buffer;
    return madang_phys_allocate(phys, 1, 0, &buffer) == -ECHILD && virt_to_phys(pmalloc(1, 0));
}

static void a_child_starts_afresh(void **state)
{
    (void)state;
    madang_phys *phys = default_or_skip();
    char *data = pmalloc(100, 0);
    uint64_t address = virt_to_phys(data);
    expect_in_child(sees_nothing_of, phys);
    assert_int_equal(virt_to_phys(data + 99), address + 99);
    pfree(data);
    assert_true(virt_to_phys(data) == 0 && errno == EFAULT);
}

static bool pins_many(void *unused)
{
    (void)unused;
    madang_phys *phys;
    madang_phys_buffer buffer;
    if (madang_phys_default(&phys) < 0 || setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 64}) < 0)
        return false;
    for (int i = 0; i < 100; i++)
        if (madang_phys_allocate(phys, madang_page_size(), 0, &buffer) < 0 || !buffer.pinned)
            return false;
    return true;
}

static void pinned_pages_use_no_descriptors(void **state)
{
    (void)state;
    madang_phys *phys = default_or_skip();
    madang_phys_buffer buffer;
    assert_int_equal(madang_phys_allocate(phys, 1, 0, &buffer), 0);
    pfree(buffer.data);
    if (!buffer.pinned) {
        print_message("skipped: io_uring is not allowed here\n");
        skip();
    }
    expect_in_child(pins_many, NULL);
}

/* Returns NULL if all went well. */
static void *churn(void *mark)
{
    for (size_t round = 0; round < 500; round++) {
        size_t count = 1 + round % 50;
        void **words = pmalloc(count * sizeof *words, 0);
        if (!words)
            return mark;
        for (size_t i = 0; i < count; i++)
            words[i] = mark;
        uint64_t span = virt_to_phys(&words[count - 1]) - virt_to_phys(words);
        if (span != (count - 1) * sizeof *words || words[0] != mark || words[count - 1] != mark)
            return mark;
        pfree(words);
    }
    return NULL;
}

static void threads_share_blocks(void **state)
{
    (void)state;
    madang_phys *phys = default_or_skip();
    void *keeper = pmalloc(1, 0);
    pthread_t threads[4];
    char marks[4];
    for (size_t i = 0; i < ARRAY_COUNT(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, churn, &marks[i]), 0);
    for (size_t i = 0; i < ARRAY_COUNT(threads); i++) {
        void *failure;
        pthread_join(threads[i], &failure);
        assert_null(failure);
    }
    pfree(keeper);
    madang_phys_usage usage;
    assert_int_equal(madang_phys_get_usage(phys, &usage), 0);
    assert_int_equal(usage.blocks, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(without_privilege_the_error_names_it),
        cmocka_unit_test(privilege_is_needed_only_at_the_start),
        cmocka_unit_test(a_child_starts_afresh),
        cmocka_unit_test(pinned_pages_use_no_descriptors),
        cmocka_unit_test(threads_share_blocks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
