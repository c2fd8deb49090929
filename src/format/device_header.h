/* The first 32 bytes of a device-dax pool, which give it an identity that outlasts its name and is
 * the same on every host. The layout is Maru's. Data starts one alignment unit into the device. */
#ifndef MADANG_FORMAT_DEVICE_HEADER_H
#define MADANG_FORMAT_DEVICE_HEADER_H

#include "format/handle.h"

#define DEVICE_HEADER_VERSION 1

struct uuid {
    uint8_t bytes[16];
};

struct device_header {
    char magic[8];    /* "MARUDEV" */
    uint32_t version; /* little-endian */
    struct uuid uuid;
    uint32_t spare; /* written as 0, ignored when read */
};
_Static_assert(sizeof(struct device_header) == 32, "a device format");
_Static_assert(offsetof(struct device_header, version) == 8, "a device format");
_Static_assert(offsetof(struct device_header, uuid) == 12, "a device format");

enum device_header_state {
    DEVICE_HEADER_VALID,
    DEVICE_HEADER_BLANK,           /* all zeros, which says nothing of the rest of the device */
    DEVICE_HEADER_UNKNOWN_VERSION, /* a pool, but not one that this release can read */
    DEVICE_HEADER_FOREIGN,         /* someone else's data */
};

struct device_header device_header_make(const struct uuid *uuid);
enum device_header_state device_header_classify(const struct device_header *header);

/* Turns 16 random bytes into a version 4 UUID. */
void uuid_mark_random(struct uuid *uuid);
/* 8-4-4-4-12 digits in lower case. Returns `text`. */
char *uuid_to_text(const struct uuid *uuid, char text[POOL_UUID_TEXT_SIZE]);
/* Takes that form in either case, or gives -EINVAL. */
int uuid_from_text(const char *text, struct uuid *uuid);

#endif
