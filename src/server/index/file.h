/* The index as a file: making it, opening it again, growing it, and carrying it over a reboot. */
#ifndef MADANG_SERVER_INDEX_FILE_H
#define MADANG_SERVER_INDEX_FILE_H

#include "format/index.h"
#include "os/error.h"

struct index_file {
    int file;
    int read_only; /* the descriptor that clients get */
    struct index_header *header;
    uint64_t window;
};

#define INDEX_FILE_CLOSED ((struct index_file){-1, -1, NULL, 0})

/* Opens the index that an earlier server of this boot left, or else the one saved in
 * `state_directory`. -ENOENT if there is neither, -EUCLEAN or -EPROTONOSUPPORT if it is unusable.
 */
int index_file_open(struct index_file *index, int directory, const char *state_directory,
                    struct error *error);
/* An empty index with a table in its first chunk. It appears whole or not at all. */
int index_file_create(struct index_file *index, int directory, const char *application,
                      uint64_t window, struct error *error);
void index_file_close(struct index_file *index);

/* Backs one more huge page's worth with zeros. */
int index_file_grow(struct index_file *index);

/* A durable copy, valid for as long as no server changes the store. */
int index_file_save(const struct index_file *index, const char *state_directory,
                    struct error *error);
int index_file_discard_saved(const char *state_directory, struct error *error);

#endif
