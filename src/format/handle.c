#include "format/handle.h"

#include <string.h>

bool application_name_is_valid(const char *name)
{
    size_t length =
        strspn(name, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_");
    return length > 0 && length < APPLICATION_NAME_SIZE && name[length] == '\0' && name[0] != '.';
}
