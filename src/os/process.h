/* Who this process is, and whether another still lives. */
#ifndef MADANG_OS_PROCESS_H
#define MADANG_OS_PROCESS_H

#include "os/base.h"

#include <sys/types.h>

#define OS_BOOT_ID_SIZE 40

pid_t os_pid(void);
uid_t os_uid(void);
/* How many cores this process may run on. */
unsigned os_core_count(void);
/* The core that the calling thread is on. No system call. */
unsigned os_current_core(void);
int os_random(void *data, size_t size);
/* Text that differs from one boot of the host to the next, padded with zeros. */
int os_boot_id(char id[OS_BOOT_ID_SIZE]);
/* Raises the limit on open descriptors as far as it goes, and returns it. */
uint64_t os_raise_file_limit(void);

/* A pidfd, which becomes readable when the process has ended. -ENOSYS before Linux 5.3. */
int os_process_open(pid_t pid);
/* The same for whoever connected a Unix socket; from Linux 6.5, in any PID namespace. */
int os_peer_process_open(int socket);
/* Sends SIGTERM through a pidfd. */
int os_process_terminate(int process);
/* In clock ticks since boot. -ESRCH if the process is gone or a zombie. */
int os_process_start_time(pid_t pid, uint64_t *start_time);

#endif
