/* msgpack-c's parser, building its objects in bounded room. The library's own builder would ask
 * malloc for whatever a message claims to hold: 96 GiB for five bytes. */
#ifndef MADANG_FORMAT_MARU_PARSE_H
#define MADANG_FORMAT_MARU_PARSE_H

#include "format/maru_message.h"

/* Exactly one object. -EMSGSIZE if it needs more room, -ELOOP if it nests too deeply, or -EPROTO.
 */
int maru_parse(struct slice body, struct maru_objects room, msgpack_object *object);

#endif
