/* Threads that work in the background of someone else's program. */
#ifndef MADANG_OS_SERVICE_THREAD_H
#define MADANG_OS_SERVICE_THREAD_H

#include <pthread.h>

/* The thread takes no signal that is sent to the process. `name` has at most 15 bytes. */
int os_start_service_thread(pthread_t *thread, const char *name, void *(*run)(void *),
                            void *argument);

#endif
