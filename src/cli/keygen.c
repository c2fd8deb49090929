/* madang keygen: makes the file of CURVE keys that a server and its remote clients share. */
#include "cli/command.h"
#include "cli/output.h"
#include "format/key_file.h"
#include "os/file.h"

#include <errno.h>
#include <zmq.h>

static int write_new_file(const char *path, const char *text, size_t size)
{
    int file = os_open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    if (file < 0)
        return file;
    int status = os_write(file, text, size);
    if (status == 0)
        status = os_sync(file);
    os_close(file);
    if (status < 0)
        os_unlink(AT_FDCWD, path);
    return status;
}

static int run_keygen(char **operands)
{
    const char *path = operands[0];
    struct curve_keys keys;
    if (zmq_curve_keypair(keys.text[SERVER_PUBLIC], keys.text[SERVER_SECRET]) < 0 ||
        zmq_curve_keypair(keys.text[CLIENT_PUBLIC], keys.text[CLIENT_SECRET]) < 0)
        return fail(EXIT_ERROR, "cannot make keys: this libzmq was built without CURVE");
    char text[KEY_FILE_MAX];
    int status = write_new_file(path, text, key_file_encode(&keys, text));
    if (status == -EEXIST)
        return fail(EXIT_NO, "%s exists, and hosts may depend on it. Remove it, or name another",
                    path);
    return status < 0 ? fail(EXIT_ERROR, "cannot write %s: %s", path, error_name(status)) : EXIT_OK;
}

const struct command command_keygen = {
    .name = "keygen",
    .operands = "FILE",
    .summary = "Make the keys for a store that other hosts use",
    .description = "Writes new ZeroMQ CURVE keys to FILE, which only its owner can read. Give it "
                   "to the server with --key-file, and name a copy in $MADANG_KEY_FILE on each "
                   "other host. Whoever has the file has the whole store.",
    .examples = "madang keygen store.keys\n"
                "madang serve --pool /dev/dax0.0,noncoherent --listen 0.0.0.0:5555 --key-file "
                "store.keys",
    .least_operands = 1,
    .most_operands = 1,
    .run = run_keygen,
};
