/* What an inference engine does with a prompt: reads the chunks of it that are cached, computes the
 * rest straight into shared memory, and publishes them. Start a store first: `madang serve`. */
#include <madang/madang.h>

#include <stdio.h>
#include <string.h>

#define CHUNK_BYTES (1 << 20)
#define CHUNKS_MAX  16

/* A chunk depends on all that comes before it, and so does its key. Here a letter is a chunk; an
 * engine would hash the model's name and the tokens. */
static int prefill(madang_client *client, const char *prompt)
{
    size_t count = strnlen(prompt, CHUNKS_MAX);
    madang_bytes keys[CHUNKS_MAX] = {0};
    size_t sizes[CHUNKS_MAX];
    for (size_t i = 0; i < count; i++) {
        keys[i] = (madang_bytes){prompt, i + 1};
        sizes[i] = CHUNK_BYTES;
    }

    madang_view views[CHUNKS_MAX];
    int status = madang_get_batch(client, keys, count, views, NULL);
    size_t cached = 0;
    while (cached < count && views[cached].data)
        cached++;

    size_t rest = count - cached;
    madang_buffer buffers[CHUNKS_MAX];
    if (status == 0)
        status = madang_reserve_batch(client, sizes + cached, rest, buffers);
    if (status == 0) {
        for (size_t i = 0; i < rest; i++)
            memset(buffers[i].data, prompt[cached + i], buffers[i].size);
        status = madang_commit_batch(client, keys + cached, buffers, rest, NULL, NULL);
        printf("%s: %zu cached, %zu computed\n", prompt, cached, rest);
    }
    madang_release_batch(client, views, count);
    return status;
}

int main(void)
{
    madang_options options = MADANG_INIT(madang_options);
    options.name = "prefill";
    madang_client *client;
    int status = madang_open(&options, &client);
    if (status == 0)
        status = prefill(client, "abcd");
    if (status == 0)
        status = prefill(client, "abcxyz");
    if (status < 0)
        fprintf(stderr, "prefix_cache: %s\n", madang_last_error());
    madang_close(client);
    return status < 0;
}
