/* The index's hash table: buckets of one cache line, probed one after another.
 *
 * A slot is a key's tag and its entry's ref in one word, or 0. Slots never move within a table.
 * Instead each bucket counts the keys that had to pass it, and a probe ends at the first bucket
 * that none did. The count rises before such a key is linked and falls after it is unlinked, so a
 * crash can only leave it too high, which is harmless.
 *
 * A key's home is the top bits of its tag. So a table grows without reading a key, and in order. */
#ifndef MADANG_FORMAT_TABLE_H
#define MADANG_FORMAT_TABLE_H

#include "format/index.h"

#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define XXH_INLINE_ALL
#include <xxhash.h>

#define BUCKET_SLOTS 7

struct bucket {
    _Atomic uint64_t slots[BUCKET_SLOTS];
    _Atomic uint64_t passed;
};
_Static_assert(sizeof(struct bucket) == CACHE_LINE, "a shared format");

struct table {
    struct bucket *buckets;
    uint32_t bits; /* there are 2^bits buckets */
};

#define TABLE_BITS_MIN 10 /* one chunk */
#define TABLE_BITS_MAX 28

/* header.table is the table's offset, which is that of a chunk, plus its bits. */
static inline struct table table_at(const struct index_header *index, uint64_t word)
{
    return (struct table){(struct bucket *)((char *)index + align_down(word, INDEX_CHUNK)),
                          (uint32_t)(word % INDEX_CHUNK)};
}

static inline uint64_t key_hash(const struct index_header *index, const void *key, size_t size)
{
    return XXH3_64bits_withSeed(key, size, index->seed);
}

/* Never 0, so that no key matches an empty slot. */
static inline uint32_t hash_tag(uint64_t hash)
{
    return (uint32_t)(hash >> 32) | 1;
}

static inline uint64_t slot_of(uint32_t tag, uint32_t ref)
{
    return (uint64_t)tag << 32 | ref;
}

static inline uint32_t slot_tag(uint64_t slot)
{
    return (uint32_t)(slot >> 32);
}

static inline uint32_t slot_ref(uint64_t slot)
{
    return (uint32_t)slot;
}

static inline uint32_t table_size(struct table table)
{
    return UINT32_C(1) << table.bits;
}

static inline uint32_t table_home(struct table table, uint32_t tag)
{
    return tag >> (32 - table.bits);
}

/* The bucket that is `distance` past `home`. */
static inline struct bucket *table_bucket(struct table table, uint32_t home, uint32_t distance)
{
    return &table.buckets[(home + distance) & (table_size(table) - 1)];
}

/* A bit for each slot that had the tag. No branch, since which slot it is cannot be predicted. */
static inline unsigned bucket_matches(const struct bucket *bucket, uint32_t tag)
{
#ifdef __SSE2__
    /* An aligned vector load reads each tag whole. The barrier makes it a fresh read. */
    atomic_signal_fence(memory_order_acquire);
    const __m128 *pairs = (const __m128 *)bucket;
    __m128i wanted = _mm_set1_epi32((int)tag);
    __m128i low = _mm_castps_si128(_mm_shuffle_ps(pairs[0], pairs[1], _MM_SHUFFLE(3, 1, 3, 1)));
    __m128i high = _mm_castps_si128(_mm_shuffle_ps(pairs[2], pairs[3], _MM_SHUFFLE(3, 1, 3, 1)));
    __m128i equal = _mm_packs_epi32(_mm_cmpeq_epi32(low, wanted), _mm_cmpeq_epi32(high, wanted));
    return (unsigned)_mm_movemask_epi8(_mm_packs_epi16(equal, equal)) & ((1U << BUCKET_SLOTS) - 1);
#else
    unsigned matches = 0;
#pragma GCC unroll 7
    for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
        uint64_t slot = atomic_load_explicit(&bucket->slots[i], memory_order_relaxed);
        matches |= (unsigned)(slot_tag(slot) == tag) << i;
    }
    return matches;
#endif
}

static inline bool bucket_was_passed(const struct bucket *bucket)
{
    return atomic_load_explicit(&bucket->passed, memory_order_relaxed) != 0;
}

typedef uint64_t key_piece __attribute__((vector_size(16), aligned(1), may_alias));

/* Of the two pieces from `at` on. */
static inline key_piece pieces_differ(const uint8_t *a, const uint8_t *b, size_t at)
{
    const key_piece *left = (const key_piece *)(a + at);
    const key_piece *right = (const key_piece *)(b + at);
    return (left[0] ^ right[0]) | (left[1] ^ right[1]);
}

/* Inline, and with no branch on the bytes: keys whose tags are equal nearly always are too. */
static inline bool entry_has_key(const struct entry *entry, const void *key, size_t size)
{
    if (unlikely(entry_key_size(entry) != size))
        return false;
    if (size < 2 * sizeof(key_piece))
        return memcmp(entry->key, key, size) == 0;
    size_t last = size - 2 * sizeof(key_piece);
    key_piece difference = pieces_differ(entry->key, key, last) | pieces_differ(entry->key, key, 0);
    for (size_t at = 2 * sizeof(key_piece); at < last; at += 2 * sizeof(key_piece))
        difference |= pieces_differ(entry->key, key, at);
    return (difference[0] | difference[1]) == 0;
}

static inline bool entry_has_prefix(const struct entry *entry, const void *prefix, size_t size)
{
    return entry_key_size(entry) >= size && memcmp(entry->key, prefix, size) == 0;
}

#endif
