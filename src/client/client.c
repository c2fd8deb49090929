/* A client's life: its options, opening and closing, fork, and following a store that has been
 * replaced by a new one. */
#include "client/client.h"

#include "client/local/attach.h"
#include "client/remote/attach.h"
#include "client/waiting.h"
#include "format/size_class.h"
#include "format/store.h"
#include "os/clock.h"
#include "os/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_TIMEOUT  (10 * SECOND)
#define OPTIONS_SIZE_MAX 4096

static pthread_once_t fork_handlers_once = PTHREAD_ONCE_INIT;
/* Guards the list, and each client's chain of sessions against fork. */
static pthread_mutex_t clients_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list clients = {&clients, &clients};

struct error *last_error(void)
{
    static _Thread_local struct error error;
    return &error;
}

const char *madang_last_error(void)
{
    static _Thread_local struct error shown;
    const char *text = last_error()->text;
    return text_escape(shown.text, sizeof shown.text, text, strlen(text));
}

const char *madang_version(void)
{
    return MADANG_VERSION;
}

int client_refuse(const madang_client *client)
{
    if (!client)
        return fail(-EINVAL, "the client is NULL");
    if (client->refusal == -ECHILD)
        return fail(-ECHILD, "this client belongs to the process that forked this one. Open "
                             "another in the child");
    return fail(-ESHUTDOWN, "this client has been closed. Open another");
}

int client_refuse_key(const void *key, size_t key_size)
{
    if (!key || key_size == 0)
        return fail(-EINVAL, "the key is empty. A key has 1 to %d bytes", MADANG_KEY_MAX);
    return fail(-ENAMETOOLONG, "the key has %zu bytes, and the limit is %d. Use a hash of it",
                key_size, MADANG_KEY_MAX);
}

int copy_options(void *ours, size_t our_size, const void *theirs)
{
    memset(ours, 0, our_size);
    if (!theirs)
        return 0;
    size_t size = *(const size_t *)theirs;
    if (size < sizeof size || size > OPTIONS_SIZE_MAX)
        return fail(-EINVAL,
                    "the options' struct_size is %zu. Set it to the size of the struct, "
                    "or start from MADANG_INIT",
                    size);
    for (size_t at = our_size; at < size; at++)
        if (((const char *)theirs)[at])
            return fail(-E2BIG, "the options use a feature that libmadang %s lacks. Upgrade it",
                        MADANG_VERSION);
    memcpy(ours, theirs, min_u64(size, our_size));
    return 0;
}

static void before_fork(void)
{
    pthread_mutex_lock(&clients_lock);
    list_for_each(client, &clients, madang_client, in_process)
        for (struct session *session = client_session(client); session; session = session->older)
            session->transport->before_fork(session);
}

static void after_fork(bool in_child)
{
    list_for_each(client, &clients, madang_client, in_process) {
        for (struct session *session = client_session(client); session; session = session->older)
            session->transport->after_fork(session, in_child);
        if (in_child)
            client->refusal = -ECHILD;
    }
    /* The child has nothing more to do for these, should it fork in turn. */
    while (in_child && !list_is_empty(&clients))
        list_remove(clients.next);
    pthread_mutex_unlock(&clients_lock);
}

static void after_fork_in_parent(void)
{
    after_fork(false);
}

static void after_fork_in_child(void)
{
    after_fork(true);
}

static void install_fork_handlers(void)
{
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

static int check_sizes(const madang_options *options)
{
    if (options->page_size > VALUE_SIZE_MAX || options->region_size > VALUE_SIZE_MAX ||
        options->expand_size > VALUE_SIZE_MAX)
        return fail(-EINVAL, "page_size, region_size and expand_size go up to %s",
                    SIZE_TEXT(VALUE_SIZE_MAX));
    if (!options->page_size &&
        (options->region_size || options->expand_size || options->flags & MADANG_NO_EXPAND))
        return fail(-EINVAL, "region_size, expand_size and MADANG_NO_EXPAND need a page_size");
    if ((options->region_size && options->region_size < options->page_size) ||
        (options->expand_size && options->expand_size < options->page_size))
        return fail(-EINVAL,
                    "a region has to hold at least one page of %s. Raise region_size or "
                    "expand_size",
                    SIZE_TEXT(options->page_size));
    return 0;
}

/* `*copy` stays NULL if there is no text. False if there is no memory. */
static bool copy_text(char **copy, const char *given, const char *variable)
{
    const char *text = given ? given : secure_getenv(variable);
    return !text || !*text || (*copy = strdup(text));
}

static int make_settings(struct settings *settings, const madang_options *given)
{
    madang_options options;
    int status = copy_options(&options, sizeof options, given);
    if (status == 0)
        status = check_sizes(&options);
    if (status < 0)
        return status;
    if (options.flags & ~(uint32_t)(MADANG_NO_EXPAND | MADANG_OBSERVER))
        return fail(-EINVAL, "unknown flags %#x in the options", options.flags);

    uint64_t timeout = options.timeout_ms * MILLISECOND;
    const char *text = getenv("MADANG_TIMEOUT");
    if (!timeout && text && *text && (text_parse_duration(text, &timeout) < 0 || !timeout))
        return fail(-EINVAL, "MADANG_TIMEOUT is \"%s\". Give a duration such as 10s or 500ms",
                    text);

    char directory[PATH_MAX];
    *settings = (struct settings){
        .address = strdup(store_directory(options.address, directory)),
        .page_size = options.page_size,
        .region_size = options.region_size,
        .expand_size = options.expand_size ? options.expand_size : options.region_size,
        .timeout = timeout ? timeout : DEFAULT_TIMEOUT,
        .flags = options.flags,
        .map_hook = options.map_hook,
        .map_hook_context = options.map_hook_context,
    };
    snprintf(settings->name, sizeof settings->name, "%s",
             options.name ? options.name : program_invocation_short_name);
    bool copied = settings->address &&
                  copy_text(&settings->key_file, options.key_file, "MADANG_KEY_FILE") &&
                  copy_text(&settings->devices, options.devices, "MADANG_DEVICES");
    return copied ? 0 : fail(-ENOMEM, "out of memory");
}

/* Opens a session and makes it the client's newest. */
static int add_session(madang_client *client)
{
    struct session *session;
    int status = address_is_remote(client->settings.address)
                     ? remote_open(&client->settings, &session)
                     : local_open(&client->settings, &session);
    if (status < 0)
        return status;
    pthread_mutex_lock(&clients_lock);
    session->older = client_session(client);
    atomic_store_explicit(&client->session, session, memory_order_release);
    pthread_mutex_unlock(&clients_lock);
    return 0;
}

int madang_open(const madang_options *options, madang_client **opened)
{
    if (!opened)
        return fail(-EINVAL, "madang_open() needs a place for the client");
    *opened = NULL;
    madang_client *client = calloc(1, sizeof *client);
    if (!client)
        return fail(-ENOMEM, "out of memory");
    pthread_mutex_init(&client->renewal, NULL);
    pthread_once(&fork_handlers_once, install_fork_handlers);
    pthread_mutex_lock(&clients_lock);
    list_append(&clients, &client->in_process);
    pthread_mutex_unlock(&clients_lock);

    int status = make_settings(&client->settings, options);
    if (status == 0)
        status = add_session(client);
    if (status < 0)
        madang_close(client);
    else
        *opened = client;
    return status;
}

void client_set_wait_hook(madang_client *client, void (*hook)(void))
{
    client->settings.wait_hook = hook;
}

bool client_renew(madang_client *client, struct session **session, int status)
{
    if (likely(status != -ESTALE))
        return false;
    if (client->settings.wait_hook)
        client->settings.wait_hook();
    pthread_mutex_lock(&client->renewal);
    bool renewed = client_session(client) != *session || add_session(client) == 0;
    pthread_mutex_unlock(&client->renewal);
    *session = client_session(client);
    return renewed;
}

uint64_t madang_client_id(madang_client *client)
{
    return client ? client_session(client)->client_id : 0;
}

void madang_resign(madang_client *client)
{
    int usable = 0;
    if (!client || !atomic_compare_exchange_strong(&client->refusal, &usable, -ESHUTDOWN))
        return;
    struct session *session = client_session(client);
    session->transport->resign(session);
}

void madang_close(madang_client *client)
{
    if (!client)
        return;
    pthread_mutex_lock(&clients_lock);
    list_remove(&client->in_process);
    pthread_mutex_unlock(&clients_lock);
    for (struct session *session = client_session(client), *older; session; session = older) {
        older = session->older;
        session->transport->close(session);
    }
    free(client->settings.address);
    free(client->settings.key_file);
    free(client->settings.devices);
    free(client);
}
