#include "format/device_header.h"

#include <ctype.h>
#include <endian.h>
#include <errno.h>
#include <string.h>

#define MAGIC "MARUDEV"

static const char DIGITS[] = "0123456789abcdef";

struct device_header device_header_make(const struct uuid *uuid)
{
    return (struct device_header){MAGIC, htole32(DEVICE_HEADER_VERSION), *uuid, 0};
}

enum device_header_state device_header_classify(const struct device_header *header)
{
    static const struct device_header blank;
    if (memcmp(header->magic, MAGIC, sizeof header->magic) != 0)
        return memcmp(header, &blank, sizeof blank) == 0 ? DEVICE_HEADER_BLANK
                                                         : DEVICE_HEADER_FOREIGN;
    return le32toh(header->version) == DEVICE_HEADER_VERSION ? DEVICE_HEADER_VALID
                                                             : DEVICE_HEADER_UNKNOWN_VERSION;
}

void uuid_mark_random(struct uuid *uuid)
{
    uuid->bytes[6] = (uuid->bytes[6] & 0x0f) | 0x40;
    uuid->bytes[8] = (uuid->bytes[8] & 0x3f) | 0x80;
}

static bool follows_dash(size_t byte)
{
    return byte == 4 || byte == 6 || byte == 8 || byte == 10;
}

char *uuid_to_text(const struct uuid *uuid, char text[POOL_UUID_TEXT_SIZE])
{
    char *out = text;
    for (size_t i = 0; i < sizeof uuid->bytes; i++) {
        if (follows_dash(i))
            *out++ = '-';
        *out++ = DIGITS[uuid->bytes[i] >> 4];
        *out++ = DIGITS[uuid->bytes[i] & 15];
    }
    *out = '\0';
    return text;
}

static int digit_value(char digit)
{
    const char *found = digit ? strchr(DIGITS, tolower((unsigned char)digit)) : NULL;
    return found ? (int)(found - DIGITS) : -1;
}

int uuid_from_text(const char *text, struct uuid *uuid)
{
    struct uuid parsed;
    for (size_t i = 0; i < sizeof parsed.bytes; i++, text += 2) {
        if (follows_dash(i) && *text++ != '-')
            return -EINVAL;
        int high = digit_value(text[0]);
        int low = high < 0 ? -1 : digit_value(text[1]);
        if (low < 0)
            return -EINVAL;
        parsed.bytes[i] = (uint8_t)(high << 4 | low);
    }
    if (*text != '\0')
        return -EINVAL;
    *uuid = parsed;
    return 0;
}
