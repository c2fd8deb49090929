/* Numbered keys, whose values follow from their numbers, so that any process can check any read. */
#ifndef MADANG_TESTS_STORE_VALUES_H
#define MADANG_TESTS_STORE_VALUES_H

#include "store/fixture.h"

/* A literal as the two arguments of a key or a value, and as a madang_bytes. */
#define TEXT(literal)  literal, sizeof(literal) - 1
#define BYTES(literal) ((madang_bytes){TEXT(literal)})
/* The two arguments of a numbered key. */
#define KEY(number) &(uint64_t){number}, sizeof(uint64_t)
/* The first number of a second run of keys. */
#define LATER UINT64_C(1000000)

/* SplitMix64. */
uint64_t random_next(uint64_t *state);

void value_fill(void *data, size_t size, uint64_t number);
bool value_is(const void *data, size_t size, uint64_t number);

/* Reserve, fill, commit. */
int put_number(madang_client *client, uint64_t number, size_t size);
/* Every put has to succeed. */
void put_numbers(madang_client *client, uint64_t first, uint64_t count, size_t size);
/* Puts until -ENOMEM, and says how many fitted. */
uint64_t put_until_full(madang_client *client, uint64_t first, size_t size);
/* Gets the key and checks its bytes. False for a miss. */
bool has_number(madang_client *client, uint64_t number);
/* How many of these keys exist, without using them. */
uint64_t count_present(madang_client *client, uint64_t first, uint64_t count);

/* Keys for a batch, in one block to free(). */
madang_bytes *numbered_keys(uint64_t first, size_t count);
/* The id of the region that has the key. */
uint64_t region_of(madang_client *client, uint64_t number);

#endif
