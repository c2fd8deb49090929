/* The server believes nothing that a client sends: each of these is refused, and harms nobody. */
#include "store/peer.h"
#include "store/values.h"

#include <fcntl.h>
#include <sys/mman.h>

#define PAGE  (64 * KIB)
#define PAGES 4

static const struct daemon *store;
static madang_client *bystander;
static struct peer peer;

static void begin(void)
{
    store = serve("--size 4M");
    bystander = OPEN();
    put_numbers(bystander, 0, 1, PAGE);
    peer_open(&peer, store);
}

static void end(uint64_t keys)
{
    peer_close(&peer);
    assert_int_equal(stats(bystander).keys, keys);
    assert_true(has_number(bystander, 0));
    put_numbers(bystander, LATER, 1, PAGE);
}

/* A commit of the first page of the region in that slot. */
static struct request commit_in(uint16_t slot)
{
    return (struct request){REQUEST_UNANSWERED, REQUEST_COMMIT, sizeof(uint64_t),
                            .region_slot = slot,
                            .grant = tenure_grant(index_region(peer.index, slot)->tenure)};
}

static struct request commit_in_own_region(void)
{
    assert_ok(
        PEER_CALL(&peer, CONTROL_NEED, .need = {1, PAGE, PAGES * PAGE, 1, .patience = PATIENCE}));
    return commit_in(1);
}

/* Gives the request's status, or -ECONNABORTED if the server hangs up. */
static int post_sized(struct request request, uint64_t key, uint32_t size)
{
    struct mailbox *mailbox = &peer.area->mailbox;
    memcpy(mailbox->requests, &request, sizeof request);
    memcpy(mailbox->requests + sizeof request, &key, sizeof key);
    mailbox->size = size;
    mailbox->state = MAILBOX_POSTED;
    struct control_call ring = {CONTROL_VERSION, CONTROL_RING};
    os_send(peer.socket, &ring, CONTROL_HEADER_SIZE, NULL);
    assert_eventually(mailbox->state == MAILBOX_DONE || os_socket_is_closed(peer.socket));
    if (mailbox->state != MAILBOX_DONE)
        return -ECONNABORTED;
    memcpy(&request, mailbox->requests, sizeof request);
    return request.status;
}

static int post(struct request request, uint64_t key)
{
    return post_sized(request, key, request_bytes(sizeof key));
}

TEST(a_commit_in_a_region_of_another_or_of_nobody_is_refused)
{
    begin();
    struct request request = commit_in_own_region();
    assert_gives(post(commit_in(0), 1), -ENODEV);
    assert_gives(post(commit_in(2), 1), -ENODEV);
    request.grant++;
    assert_gives(post(request, 1), -ENODEV);
    request.region_slot = UINT16_MAX;
    assert_gives(post(request, 1), -ENODEV);
    end(1);
}

TEST(a_commit_past_the_region_or_the_page_is_refused)
{
    begin();
    struct request good = commit_in_own_region();
    const struct request bad[] = {
        {.page = PAGES}, {.page = UINT32_MAX}, {.size = PAGE + 1}, {.size = UINT64_MAX}};
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++) {
        struct request request = good;
        request.page = bad[i].page;
        request.size = bad[i].size;
        assert_gives(post(request, 1), -EINVAL);
    }
    good.page = PAGES - 1;
    good.size = PAGE;
    assert_ok(post(good, 1));
    end(2);
}

TEST(a_commit_of_a_page_that_is_live_or_still_held_is_refused)
{
    begin();
    struct request request = commit_in_own_region();
    assert_ok(post(request, 1));
    assert_gives(post(request, 1), -EINVAL);
    assert_gives(post(request, 2), -EINVAL);
    assert_ok(madang_get(bystander, KEY(1), &(madang_view){0}));
    assert_ok(madang_delete(bystander, KEY(1)));
    assert_gives(post(request, 2), -EINVAL);
    end(1);
}

TEST(a_mailbox_that_is_not_whole_requests_gets_its_client_dropped)
{
    const struct {
        uint16_t kind, key_size;
        uint32_t size;
    } bad[] = {
        {0, 8, 40},
        {REQUEST_UNPIN + 1, 8, 40},
        {REQUEST_DELETE, 0, 32},
        {REQUEST_DELETE, 9, 40},
        {REQUEST_DELETE, 8, 41},
        {REQUEST_DELETE, MADANG_KEY_MAX + 8, 32 + MADANG_KEY_MAX + 8},
        {REQUEST_DELETE, 8, UINT32_MAX},
    };
    begin();
    for (size_t i = 0; i < ARRAY_COUNT(bad); i++) {
        struct request request = {REQUEST_UNANSWERED, bad[i].kind, bad[i].key_size};
        assert_gives(post_sized(request, 0, bad[i].size), -ECONNABORTED);
        peer_close(&peer);
        peer_open(&peer, store);
    }
    assert_int_equal(stats(bystander).clients_dropped, ARRAY_COUNT(bad));
    end(1);
}

TEST(a_writable_descriptor_goes_only_to_the_owner)
{
    begin();
    uint64_t serial = index_region(peer.index, 0)->serial;
    assert_gives(PEER_CALL(&peer, CONTROL_ACCESS, .access = {serial, 0, true}), -EAGAIN);
    assert_int_equal(peer.files.count, 0);
    assert_gives(PEER_CALL(&peer, CONTROL_ACCESS, .access = {serial + 1, 0}), -EAGAIN);
    assert_gives(PEER_CALL(&peer, CONTROL_ACCESS, .access = {serial, UINT32_MAX}), -EAGAIN);
    assert_ok(PEER_CALL(&peer, CONTROL_ACCESS, .access = {serial, 0}));
    assert_int_equal(fcntl(peer.files.file[0], F_GETFL) & O_ACCMODE, O_RDONLY);
    assert_ok(PEER_CALL(&peer, CONTROL_SOURCE));
    assert_int_equal(fcntl(peer.files.file[0], F_GETFL) & O_ACCMODE, O_RDONLY);
    assert_int_equal(mprotect((void *)peer.index, 1, PROT_READ | PROT_WRITE), -1);
    end(1);
}

TEST(calls_that_make_no_sense_are_refused)
{
    begin();
    assert_gives(PEER_CALL(&peer, CONTROL_NEED), -EINVAL);
    assert_gives(PEER_CALL(&peer, CONTROL_NEED, .need = {2, 1}), -EINVAL);
    assert_gives(PEER_CALL(&peer, CONTROL_NEED, .need = {1, UINT64_MAX}), -EINVAL);
    assert_gives(PEER_CALL(&peer, CONTROL_NEED, .need = {1, 1, UINT64_MAX}), -EINVAL);
    assert_gives(PEER_CALL(&peer, CONTROL_NEED, .need = {1, PAGE, 1}), -EINVAL);
    assert_gives(PEER_CALL(&peer, CONTROL_PURGE, .purge = {UINT32_MAX}), -ENAMETOOLONG);
    assert_ok(PEER_CALL(&peer, CONTROL_POOLS, .after = UINT64_MAX));
    assert_int_equal(peer.reply.count, 0);
    assert_gives(PEER_CALL(&peer, 999), -ENOSYS);
    struct control_call later = {CONTROL_VERSION + 1, CONTROL_STATS};
    assert_gives(peer_exchange(&peer, &later, sizeof later), -EPROTONOSUPPORT);
    assert_gives(peer_exchange(&peer, "abc", 3), -ENOTCONN);
    end(1);
}

TEST(a_stranger_is_not_served_and_cannot_pass_for_another)
{
    begin();
    struct peer stranger;
    peer_connect(&stranger, store);
    struct control_hello hello = {.store_id = peer.index->store_id,
                                  .client_id = madang_client_id(bystander)};
    assert_gives(PEER_CALL(&stranger, CONTROL_HELLO, .hello = hello), -ECONNABORTED);
    hello.client_id = UINT64_MAX;
    assert_gives(PEER_CALL(&stranger, CONTROL_HELLO, .hello = hello), -ESTALE);
    assert_gives(PEER_CALL(&stranger, CONTROL_PURGE), -ENOTCONN);
    peer_close(&stranger);
    end(1);
}

/* Small numbers, powers of two and their neighbours, and anything. */
static uint64_t awkward_number(uint64_t *random)
{
    uint64_t any = random_next(random);
    uint64_t choices[] = {any >> 60, (UINT64_C(1) << (any >> 58)) + any / 4 % 3 - 1, any >> 46,
                          any};
    return choices[any % 4];
}

TEST(random_calls_are_answered)
{
    begin();
    assert_ok(madang_pin(bystander, KEY(0)));
    uint64_t random = 1;
    for (unsigned round = 0; round < 1000; round++) {
        uint64_t words[6];
        for (size_t i = 0; i < ARRAY_COUNT(words); i++)
            words[i] = awkward_number(&random);
        struct control_call call = {CONTROL_VERSION,
                                    round % 2 ? CONTROL_NEED : CONTROL_RESIGN + round / 2 % 10};
        memcpy(&call.after, words, sizeof words);
        call.need.patience %= 20 * MILLISECOND;
        assert_int_not_equal(peer_exchange(&peer, &call, sizeof call), -ENOTCONN);
    }
    end(1);
}
