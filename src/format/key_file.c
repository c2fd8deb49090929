#include "format/key_file.h"

#include "os/file.h"

#include <errno.h>
#include <stdio.h>

#define MAGIC   "madang-keys"
#define VERSION "1"
#define SPACE   " \t\r\n"
#define Z85     "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"

static const char *const names[CURVE_KEYS] = {"server-public", "server-secret", "client-public",
                                              "client-secret"};

size_t key_file_encode(const struct curve_keys *keys, char text[KEY_FILE_MAX])
{
    size_t size = (size_t)snprintf(text, KEY_FILE_MAX, MAGIC " " VERSION "\n");
    for (size_t i = 0; i < CURVE_KEYS; i++)
        size +=
            (size_t)snprintf(text + size, KEY_FILE_MAX - size, "%s %s\n", names[i], keys->text[i]);
    return size;
}

/* All that counts is ASCII, so this undoes a byte order mark and UTF-16. */
static void keep_ascii(struct slice file, char text[KEY_FILE_MAX])
{
    size_t size = 0;
    for (size_t i = 0; i < file.size && size < KEY_FILE_MAX - 1; i++)
        if ((signed char)file.data[i] > 0)
            text[size++] = file.data[i];
    text[size] = '\0';
}

static int decode_words(char *text, struct curve_keys *keys, struct error *error)
{
    char *rest;
    const char *name = strtok_r(text, SPACE, &rest);
    const char *value = name ? strtok_r(NULL, SPACE, &rest) : NULL;
    if (!value || strcmp(name, MAGIC) != 0)
        return error_set(error, -EINVAL, "it is not a key file. Make one with `madang keygen`");
    if (strcmp(value, VERSION) != 0)
        return error_set(error, -EINVAL, "it is of a later release. Upgrade this one");
    while ((name = strtok_r(NULL, SPACE, &rest)) && (value = strtok_r(NULL, SPACE, &rest))) {
        bool whole = strlen(value) == CURVE_KEY_TEXT_SIZE - 1 && !value[strspn(value, Z85)];
        for (size_t i = 0; whole && i < CURVE_KEYS; i++)
            if (strcmp(name, names[i]) == 0)
                memcpy(keys->text[i], value, CURVE_KEY_TEXT_SIZE);
    }
    return 0;
}

int key_file_decode(struct slice file, enum curve_key secret, struct curve_keys *keys,
                    struct error *error)
{
    char text[KEY_FILE_MAX];
    keep_ascii(file, text);
    *keys = (struct curve_keys){0};
    int status = decode_words(text, keys, error);
    explicit_bzero(text, sizeof text);
    const enum curve_key needed[] = {SERVER_PUBLIC, CLIENT_PUBLIC, secret};
    for (size_t i = 0; status == 0 && i < ARRAY_COUNT(needed); i++)
        if (!*keys->text[needed[i]])
            status = error_set(error, -EINVAL, "its %s is missing or damaged. Copy the file again",
                               names[needed[i]]);
    return status;
}

int key_file_read(const char *path, enum curve_key secret, struct curve_keys *keys,
                  struct error *error)
{
    char data[KEY_FILE_MAX];
    int file = os_open(AT_FDCWD, path, O_RDONLY, 0);
    ssize_t size = file < 0 ? file : os_read(file, data, sizeof data);
    os_close(file);
    /* Not -ENOENT, which to a client's caller is a miss. */
    int status = size < 0
                     ? error_set(error, -EINVAL, "%s", error_name((int)size))
                     : key_file_decode((struct slice){data, (size_t)size}, secret, keys, error);
    explicit_bzero(data, sizeof data);
    return status < 0 ? error_prefix(error, status, "cannot use the keys in %s", path) : 0;
}
