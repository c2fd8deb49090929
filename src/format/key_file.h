/* The file of ZeroMQ CURVE keys that a server and its remote clients share. It is text:
 *
 *   madang-keys 1
 *   server-public KEY
 *   server-secret KEY
 *   client-public KEY
 *   client-secret KEY
 *
 * Each KEY is 40 characters of Z85. A host's copy may lack the secret of the other side. */
#ifndef MADANG_FORMAT_KEY_FILE_H
#define MADANG_FORMAT_KEY_FILE_H

#include "format/bytes.h"
#include "os/error.h"

#define CURVE_KEY_TEXT_SIZE 41 /* terminated */
#define KEY_FILE_MAX        4096

enum curve_key { SERVER_PUBLIC, SERVER_SECRET, CLIENT_PUBLIC, CLIENT_SECRET, CURVE_KEYS };

struct curve_keys {
    char text[CURVE_KEYS][CURVE_KEY_TEXT_SIZE];
};

/* Returns the size. */
size_t key_file_encode(const struct curve_keys *keys, char text[KEY_FILE_MAX]);
/* `secret` is the one that the caller needs. No error quotes the file. */
int key_file_decode(struct slice file, enum curve_key secret, struct curve_keys *keys,
                    struct error *error);
int key_file_read(const char *path, enum curve_key secret, struct curve_keys *keys,
                  struct error *error);

#endif
