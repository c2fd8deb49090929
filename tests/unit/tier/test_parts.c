/* The parts of a tier that need no Redis: URLs, slots, the value format, the queue of wishes. */
#include "cli/tier/cluster.h"
#include "format/tier_value.h"
#include "server/tier/wishes.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static void check_url(const char *url, const char *user, const char *host, uint16_t port,
                      const char *database)
{
    struct address address;
    struct login login = {0};
    assert_int_equal(address_parse(url, &address, &login, NULL), 0);
    assert_string_equal(login.user, user);
    assert_string_equal(address.host, host);
    assert_int_equal(address.port, port);
    assert_string_equal(login.database, database);
}

static void urls_are_read(void **state)
{
    (void)state;
    check_url("redis://cache", "", "cache", 6379, "");
    check_url("VALKEY://me@10.0.0.1:7000/12", "me", "10.0.0.1", 7000, "12");
    check_url("redis://[::1]/", "", "::1", 6379, "");
    check_url("redis://[::1]:1", "", "::1", 1, "");
    check_url("unix:///run/redis.sock", "", "/run/redis.sock", 0, "");
}

static void bad_urls_are_refused_and_not_repeated(void **state)
{
    (void)state;
    static const char *const urls[] = {
        "",
        "secret",
        "redis://",
        "redis://secret:0",
        "redis://secret:65536",
        "redis://h/secret",
        "redis://:secret@h",
        "redis://u:se/cr@t@h",
        "redis://h?password=secret",
        "rediss://secret",
        "unix://secret",
        "redis://h/123456789",
    };
    for (size_t i = 0; i < ARRAY_COUNT(urls); i++) {
        struct address address;
        struct login login = {0};
        struct error error;
        assert_true(address_parse(urls[i], &address, &login, &error) < 0);
        assert_null(strstr(error.text, "secret"));
    }
}

static void slots_follow_hash_tags(void **state)
{
    (void)state;
    assert_int_equal(slot_of_key("123456789", 9), 0x31c3);
    assert_int_equal(slot_of_key("a{123456789}{b}", 15), 0x31c3);
    assert_int_not_equal(slot_of_key("{}{123456789}", 13), 0x31c3);
}

static void any_change_to_a_value_is_noticed(void **state)
{
    (void)state;
    uint8_t stored[sizeof(struct tier_header) + 5];
    madang_bytes all = {stored, sizeof stored};
    tier_value_encode(&(struct tier_value){"app", {"key", 3}, {"value", 5}, 77}, stored);
    struct tier_value value = {"app", {"key", 3}};
    assert_int_equal(tier_value_decode(&value, all), 0);
    assert_int_equal(value.expiry, 77);
    assert_memory_equal(value.bytes.data, "value", 5);
    assert_int_equal(tier_value_decode(&(struct tier_value){"ap", {"pkey", 4}}, all), -EBADMSG);
    for (size_t bit = 0; bit < 8 * sizeof stored; bit++) {
        assert_true(tier_value_decode(&value, (madang_bytes){stored, bit / 8}) < 0);
        stored[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_true(tier_value_decode(&value, all) < 0);
        stored[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
}

/* Whichever vectors this CPU has. */
static void the_checksum_is_as_specified(void **state)
{
    (void)state;
    uint8_t bytes[5000];
    uint8_t stored[sizeof(struct tier_header) + sizeof bytes];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)(i * i >> 3);
    tier_value_encode(&(struct tier_value){"app", {"key", 3}, {bytes, sizeof bytes}}, stored);
    uint64_t sum = XXH3_64bits_withSeed("app", 3, XXH3_64bits(stored, 24));
    sum = XXH3_64bits_withSeed(bytes, sizeof bytes, XXH3_64bits_withSeed("key", 3, sum));
    assert_memory_equal(stored, "MADANGTV\1\0\0", 12);
    assert_memory_equal(stored + 24, &sum, sizeof sum);
}

static madang_bytes wish_number(uint32_t number, uint8_t room[MADANG_KEY_MAX])
{
    size_t size = 1 + number * 2654435761U % MADANG_KEY_MAX;
    memset(room, (int)(number & 0xff), size);
    return (madang_bytes){room, size};
}

static void wishes_keep_their_order_round_a_full_ring(void **state)
{
    (void)state;
    struct wishes wishes;
    uint8_t room[MADANG_KEY_MAX];
    uint8_t page[8 * KIB];
    assert_int_equal(wishes_open(&wishes), 0);
    for (uint32_t added = 0, taken = 0; taken < 30000;) {
        while (wishes_add(&wishes, wish_number(added, room)))
            added++;
        struct bytes list = bytes_writer(page, sizeof page);
        wishes_take(&wishes, &list);
        list = bytes_reader(page, list.at);
        for (madang_bytes key; key_list_next(&list, &key); taken++) {
            assert_int_equal(key.size, wish_number(taken, room).size);
            assert_memory_equal(key.data, room, key.size);
        }
        assert_int_equal(wishes.count, added - taken);
    }
    wishes_close(&wishes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_are_read),
        cmocka_unit_test(bad_urls_are_refused_and_not_repeated),
        cmocka_unit_test(slots_follow_hash_tags),
        cmocka_unit_test(any_change_to_a_value_is_noticed),
        cmocka_unit_test(the_checksum_is_as_specified),
        cmocka_unit_test(wishes_keep_their_order_round_a_full_ring),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
