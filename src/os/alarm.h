/* An alarm is a descriptor that is readable from its time until it is set again. */
#ifndef MADANG_OS_ALARM_H
#define MADANG_OS_ALARM_H

#include "os/base.h"

/* Returns a descriptor. */
int os_alarm_create(void);
/* `time` is on the clock of os_now(), and may have passed. */
void os_alarm_set(int alarm, uint64_t time);

#endif
