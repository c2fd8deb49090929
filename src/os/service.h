/* What a daemon needs from its surroundings: signals, and a word to whoever started it. */
#ifndef MADANG_OS_SERVICE_H
#define MADANG_OS_SERVICE_H

#include <signal.h>

/* `handler` may be SIG_IGN or SIG_DFL. System calls that the signal interrupts go on. */
void os_signal_handle(int signal, void (*handler)(int signal));
/* Sends a state such as "READY=1" to $NOTIFY_SOCKET, as systemd asks. 0 if there is none. */
int os_notify_supervisor(const char *state);

#endif
