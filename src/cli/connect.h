/* The tools as clients of a store. Each call returns an exit code, and has said what went wrong. */
#ifndef MADANG_CLI_CONNECT_H
#define MADANG_CLI_CONNECT_H

#include "cli/command.h"

#include <madang/madang.h>

/* Opens a client with --timeout, at --dir unless the options give an address. */
int connect_to_store(madang_options options, madang_client **client);
/* Runs `work` with a client of the store at --dir, and closes it. */
int with_client(madang_options options, int (*work)(madang_client *client, char **operands),
                char **operands);
/* For a call of the library that has just failed in this thread. */
int fail_call(int status);
/* The code alone, with nothing said. */
enum exit_code exit_code_of(int status);

#endif
