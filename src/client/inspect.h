/* Control calls, for the public functions and for the program's own tools. */
#ifndef MADANG_CLIENT_INSPECT_H
#define MADANG_CLIENT_INSPECT_H

#include "format/control.h"

/* `size` counts the call's body. A reply's own failure is returned, with its text as the error. */
int client_call(madang_client *client, struct control_call *call, size_t size,
                struct control_reply *reply);

#endif
