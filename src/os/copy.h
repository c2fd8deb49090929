/* Copying a value that this core will not read again. */
#ifndef MADANG_OS_COPY_H
#define MADANG_OS_COPY_H

#include "os/base.h"

/* As memcpy(), and as well ordered against later stores. */
void os_copy_out(void *destination, const void *source, size_t size);

#endif
