#include "store/fixture.h"

#include "os/child.h"
#include "os/file.h"
#include "os/socket.h"
#include "store/peer.h"
#include "store/workers.h"

#include <limits.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#define SCRATCH_PATTERN "/dev/shm/madang-test-XXXXXX"

char scratch[sizeof SCRATCH_PATTERN];

static struct CMUnitTest tests[64];
static void (*bodies[ARRAY_COUNT(tests)])(void);
static size_t test_count;

static struct daemon daemons[8];
static bool is_store[ARRAY_COUNT(daemons)];
static size_t daemon_count;

static madang_client *clients[1024];
static size_t client_count;

void skip_unless(bool possible, const char *why_not)
{
    if (!possible) {
        print_message("skipped: %s\n", why_not);
        skip();
    }
}

static int open_log(void)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/log", scratch);
    return os_open(AT_FDCWD, path, O_RDWR | O_CREAT | O_APPEND, 0600);
}

const char *daemon_log(void)
{
    static char text[32 * KIB];
    int log = open_log();
    ssize_t size = os_read(log, text, sizeof text - 1);
    os_close(log);
    text[size > 0 ? size : 0] = '\0';
    return text;
}

static int become_daemon(int channel, void *command)
{
    const char *directory = daemons[daemon_count].directory;
    char line[1024];
    snprintf(line, sizeof line, "madang %s --dir %s --state-dir %s --ready-fd %d",
             (const char *)command, directory, directory, dup(channel));
    char *words[32] = {0};
    char *rest = line;
    for (size_t count = 0; rest && count + 1 < ARRAY_COUNT(words); count += *words[count] != '\0')
        words[count] = strsep(&rest, " ");
    dup2(open_log(), STDERR_FILENO);
    execv(MADANG_PROGRAM, words);
    return 127;
}

const struct daemon *daemon_start(const char *command)
{
    assert_true(daemon_count < ARRAY_COUNT(daemons));
    struct daemon *daemon = &daemons[daemon_count];
    snprintf(daemon->directory, sizeof daemon->directory, "%s/%zu", scratch, daemon_count);
    int channel;
    assert_ok(os_child_start(OS_CHILD_DIES_WITH_US, become_daemon, (void *)command, &daemon->pid,
                             &channel));
    assert_ok(os_wait_readable(channel, os_now() + PATIENCE));
    char line[64];
    bool ready = read(channel, line, sizeof line) > 0;
    os_close(channel);
    if (!ready) {
        assert_int_not_equal(os_child_wait(daemon->pid), 0);
        return NULL;
    }
    is_store[daemon_count++] = strncmp(command, "serve", 5) == 0;
    return daemon;
}

const struct daemon *serve(const char *format, ...)
{
    char command[512] = "serve ";
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(command + strlen(command), sizeof command - strlen(command), format, arguments);
    va_end(arguments);
    const struct daemon *daemon = daemon_start(command);
    if (daemon)
        setenv("MADANG_DIR", daemon->directory, 1);
    else
        fail_msg("the server did not start:\n%s", daemon_log());
    return daemon;
}

void process_stop(pid_t child)
{
    siginfo_t info;
    assert_int_equal(kill(child, SIGSTOP), 0);
    assert_int_equal(waitid(P_PID, (id_t)child, &info, WSTOPPED), 0);
}

madang_client *client_open(const madang_options *options)
{
    assert_true(client_count < ARRAY_COUNT(clients));
    assert_ok(madang_open(options, &clients[client_count]));
    return clients[client_count++];
}

void client_close(madang_client *client)
{
    for (size_t i = 0; i < client_count; i++)
        if (clients[i] == client)
            clients[i] = clients[--client_count];
    madang_close(client);
}

void check_status(int status, int expected, const char *call, const char *file, int line)
{
    if (status == expected)
        return;
    print_error("%s gave %d (%s), not %d. The last error: %s\n", call, status, strerror(-status),
                expected, madang_last_error());
    _fail(file, line);
}

void check_contains(const char *text, const char *part, const char *file, int line)
{
    if (strstr(text, part))
        return;
    print_error("\"%s\" does not say \"%s\"\n", text, part);
    _fail(file, line);
}

madang_statistics stats(madang_client *client)
{
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    assert_ok(madang_stats(client, &statistics));
    return statistics;
}

static int find_region(const madang_region_info *info, void *wanted)
{
    madang_region_info *found = wanted;
    if (info->id != found->id)
        return 0;
    *found = *info;
    return 1;
}

madang_region_info region_info(madang_client *client, uint64_t id)
{
    madang_region_info info = {.id = id};
    int status = madang_list_regions(client, find_region, &info);
    assert_true(status >= 0);
    return status ? info : (madang_region_info){0};
}

static int find_client(const madang_client_info *info, void *wanted)
{
    madang_client_info *found = wanted;
    if (info->id != found->id)
        return 0;
    *found = *info;
    return 1;
}

madang_client_info client_info(madang_client *client, uint64_t id)
{
    madang_client_info info = {.id = id};
    int status = madang_list_clients(client, find_client, &info);
    assert_true(status >= 0);
    return status ? info : (madang_client_info){0};
}

static void audit_stores(void)
{
    for (size_t i = 0; i < daemon_count; i++)
        if (is_store[i])
            peer_audit(&daemons[i]);
}

static void close_clients(void)
{
    while (client_count)
        madang_close(clients[--client_count]);
}

static void run_and_audit(void **body)
{
    strcpy(scratch, SCRATCH_PATTERN);
    assert_ok(os_make_scratch_directory(scratch));
    setenv("MADANG_TIMEOUT", "60s", 1);
    (*(void (**)(void)) * body)();
    audit_stores();
    workers_kill_all();
    close_clients();
    audit_stores();
}

static int clean_up(void **body)
{
    (void)body;
    bool clean = true;
    workers_kill_all();
    close_clients();
    while (daemon_count) {
        pid_t pid = daemons[--daemon_count].pid;
        /* In this order: SIGCONT would cancel the stop that LeakSanitizer waits for at exit. */
        kill(pid, SIGCONT);
        kill(pid, SIGTERM);
        clean &= os_child_wait(pid) == 0;
    }
    if (!clean)
        print_error("a daemon did not stop cleanly:\n%s", daemon_log());
    os_empty_directory(scratch);
    os_remove_directory(scratch);
    return clean ? 0 : -1;
}

void test_register(const char *name, void (*run)(void))
{
    if (test_count == ARRAY_COUNT(tests))
        abort();
    bodies[test_count] = run;
    tests[test_count] =
        (struct CMUnitTest){name, run_and_audit, NULL, clean_up, &bodies[test_count]};
    test_count++;
}

int main(int count, char **arguments)
{
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return _cmocka_run_group_tests(program_invocation_short_name, tests, test_count, NULL, NULL);
}
