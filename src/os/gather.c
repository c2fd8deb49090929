#include "os/gather.h"

#include "os/base.h"
#include "os/result.h"

#include <limits.h>
#include <sys/socket.h>

int os_send_pieces(int socket, struct iovec *pieces, size_t count)
{
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = min_u64(count, IOV_MAX)};
    ssize_t sent = OS_RETRY(sendmsg(socket, &message, MSG_NOSIGNAL));
    if (sent < 0)
        return (int)sent;
    size_t rest = (size_t)sent;
    size_t finished = 0;
    while (finished < count && rest >= pieces[finished].iov_len)
        rest -= pieces[finished++].iov_len;
    if (rest > 0) {
        pieces[finished].iov_base = (char *)pieces[finished].iov_base + rest;
        pieces[finished].iov_len -= rest;
    }
    return (int)finished;
}
