#include "cli/tier/address.h"

#include "format/bytes.h"
#include "os/file.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>

#define DEFAULT_PORT "6379"
#define DIGITS       "0123456789"

/* What follows the scheme, or NULL. */
static const char *after(const char *url, const char *scheme)
{
    return strncasecmp(url, scheme, strlen(scheme)) == 0 ? url + strlen(scheme) : NULL;
}

static int refuse_url(struct error *error)
{
    return error_set(error, -EINVAL,
                     "this is not a Redis URL. Write redis://[USER@]HOST[:PORT][/DATABASE] or "
                     "unix:///PATH");
}

static bool parse_host(struct slice given, struct address *address)
{
    char text[OS_HOST_NAME_SIZE + sizeof ":" DEFAULT_PORT];
    if (given.size == 0 || !slice_to_text(given, text, OS_HOST_NAME_SIZE))
        return false;
    if (!strchr(text, ':') || text[given.size - 1] == ']')
        memcpy(text + given.size, ":" DEFAULT_PORT, sizeof ":" DEFAULT_PORT);
    return os_split_address(text, address->host, &address->port) == 0 && address->host[0] &&
           address->port;
}

static int parse_tcp(const char *rest, struct address *address, struct login *login,
                     struct error *error)
{
    const char *at = strchr(rest, '@');
    if (at &&
        !slice_to_text((struct slice){rest, (size_t)(at - rest)}, login->user, sizeof login->user))
        return refuse_url(error);
    struct slice host = {at ? at + 1 : rest};
    host.size = strcspn(host.data, "/");
    const char *database = host.data + host.size + (host.data[host.size] == '/');
    if (!parse_host(host, address) || database[strspn(database, DIGITS)] ||
        (*database && !slice_to_text(slice_of(database), login->database, sizeof login->database)))
        return refuse_url(error);
    return 0;
}

static bool has_password(const char *rest)
{
    const char *at = strrchr(rest, '@');
    return (at && memchr(rest, ':', (size_t)(at - rest))) || strstr(rest, "password=");
}

int address_parse(const char *url, struct address *address, struct login *login,
                  struct error *error)
{
    *address = (struct address){0};
    if (after(url, "rediss://") || after(url, "valkeys://"))
        return error_set(error, -EPROTONOSUPPORT,
                         "the tier does not speak TLS. Reach Redis through a tunnel, such as "
                         "stunnel or WireGuard");
    const char *path = after(url, "unix://");
    const char *rest = after(url, "redis://") ? after(url, "redis://") : after(url, "valkey://");
    if (!path && !rest)
        return refuse_url(error);
    if (has_password(path ? path : rest))
        return error_set(error, -EINVAL,
                         "the URL has a password, which other users could see. Give it with "
                         "--password-file or $MADANG_REDIS_PASSWORD");
    if (rest)
        return parse_tcp(rest, address, login, error);
    bool valid = *path == '/' && slice_to_text(slice_of(path), address->host, sizeof address->host);
    return valid ? 0 : refuse_url(error);
}

/* The text of a file as editors save it, in UTF-8. Empty if it cannot be read so. */
static struct slice decode(struct slice file, char *room, size_t capacity)
{
    if (file.size >= 3 && memcmp(file.data, "\xef\xbb\xbf", 3) == 0)
        return (struct slice){file.data + 3, file.size - 3};
    if (file.size < 2 ||
        (memcmp(file.data, "\xff\xfe", 2) != 0 && memcmp(file.data, "\xfe\xff", 2) != 0))
        return file;
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return (struct slice){room, 0};
    char *in = (char *)file.data;
    char *out = room;
    bool whole = iconv(converter, &in, &file.size, &out, &capacity) != (size_t)-1;
    iconv_close(converter);
    return (struct slice){room, whole ? (size_t)(out - room) : 0};
}

static bool ends_line(char character)
{
    return character == '\r' || character == '\n';
}

static struct slice first_line(struct slice text)
{
    size_t start = 0;
    while (start < text.size && ends_line(text.data[start]))
        start++;
    size_t end = start;
    while (end < text.size && !ends_line(text.data[end]))
        end++;
    return (struct slice){text.data + start, end - start};
}

static int read_password_file(struct login *login, const char *path, struct error *error)
{
    char raw[4 * PASSWORD_MAX];
    char decoded[2 * sizeof raw];
    int file = os_open(AT_FDCWD, path, O_RDONLY, 0);
    ssize_t size = file < 0 ? file : os_read(file, raw, sizeof raw);
    os_close(file);
    if (size < 0)
        return error_set(error, (int)size, "cannot read the password file %s: %s", path,
                         error_name((int)size));
    struct slice line =
        first_line(decode((struct slice){raw, (size_t)size}, decoded, sizeof decoded));
    if (line.size == 0 || !slice_to_text(line, login->password, sizeof login->password))
        return error_set(error, -EINVAL,
                         "%s has no password. Its first line has to be text of 1 to %d bytes", path,
                         PASSWORD_MAX);
    return 0;
}

int login_read_password(struct login *login, const char *path, struct error *error)
{
    if (path)
        return read_password_file(login, path, error);
    const char *given = getenv("MADANG_REDIS_PASSWORD");
    if (given && !slice_to_text(slice_of(given), login->password, sizeof login->password))
        return error_set(error, -EINVAL, "$MADANG_REDIS_PASSWORD is longer than %d bytes",
                         PASSWORD_MAX);
    return 0;
}
