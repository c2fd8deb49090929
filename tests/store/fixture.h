/* Tests that use libmadang.so against real daemons. A test starts the stores that it needs. After
 * it, each of them has to pass the audit, with the test's clients and without, and stop cleanly.
 *
 * A program's argument is a pattern for the names of the tests to run. */
#ifndef MADANG_TESTS_STORE_FIXTURE_H
#define MADANG_TESTS_STORE_FIXTURE_H

#include "os/clock.h"

#include <madang/madang.h>

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include <cmocka.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED 1
#elif defined(__has_feature)
#define SANITIZED (__has_feature(address_sanitizer) || __has_feature(thread_sanitizer))
#else
#define SANITIZED 0
#endif

/* Only a hang comes near it, even on a loaded machine. */
#define PATIENCE (60 * SECOND)

void test_register(const char *name, void (*run)(void));

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        test_register(#name, name);                                                                \
    }                                                                                              \
    static void name(void)

void skip_unless(bool possible, const char *why_not);

/* ---- Daemons ---- */

/* A directory that ends with the test. */
extern char scratch[];

struct daemon {
    char directory[128];
    pid_t pid;
};

/* `madang COMMAND`, with words between spaces, in a new directory. NULL if it ends at once. */
const struct daemon *daemon_start(const char *command);
/* `madang serve ARGUMENTS`. Sets MADANG_DIR, so clients go to the latest store by default. */
const struct daemon *serve(const char *format, ...) PRINTF_LIKE(1, 2);
/* What the test's daemons have printed. */
const char *daemon_log(void);
/* SIGSTOP, and waits for it to take effect. */
void process_stop(pid_t child);

/* ---- Clients ---- */

/* The fixture closes those that are left. The arguments are fields of madang_options. */
#define OPEN(...) client_open(&(madang_options){sizeof(madang_options), __VA_ARGS__})
madang_client *client_open(const madang_options *options);
void client_close(madang_client *client);

void check_status(int status, int expected, const char *call, const char *file, int line);
#define assert_gives(call, expected) check_status(call, expected, #call, __FILE__, __LINE__)
#define assert_ok(call)              assert_gives(call, 0)

void check_contains(const char *text, const char *part, const char *file, int line);
#define assert_contains(text, part) check_contains(text, part, __FILE__, __LINE__)
#define assert_error_says(part)     assert_contains(madang_last_error(), part)

#define assert_eventually(condition)                                                               \
    for (uint64_t give_up_at = os_now() + PATIENCE; !(condition); os_sleep(MILLISECOND))           \
        if (os_now() > give_up_at)                                                                 \
    fail_msg("gave up waiting for %s", #condition)

madang_statistics stats(madang_client *client);
/* All zeros if there is none with that id. */
madang_region_info region_info(madang_client *client, uint64_t id);
madang_client_info client_info(madang_client *client, uint64_t id);

#endif
