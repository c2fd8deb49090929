#include "os/crash.h"

void (*os_crash_hook)(const char *step);
