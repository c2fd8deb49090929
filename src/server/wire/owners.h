/* Maru's clients as the store knows them: a proxied client for each instance that owns regions, and
 * one more for all their pins, which name no instance.
 *
 * Such a client sends no heartbeat and reconnects silently, so neither silence nor a closed
 * connection says that it has gone. Where the kernel shows us its process, it has gone when that
 * has ended. Otherwise it has gone when no connection at all has come from its host for the grace
 * period, since ZeroMQ keeps even an idle client connected. */
#ifndef MADANG_SERVER_WIRE_OWNERS_H
#define MADANG_SERVER_WIRE_OWNERS_H

#include "server/wire/exchange.h"

/* The owner that sent the exchange, which is made if need be. */
int owners_enrol(struct exchange *exchange, struct slice instance, struct client **owner);
/* The client of the pins, or NULL. With `make`, NULL comes with the exchange's error. */
struct client *owners_pinner(struct exchange *exchange, bool make);

/* Any client's name on the wire. */
struct slice owner_instance(const struct client *client);
/* Ends the owner if it has no region, and waits for none. */
void owner_settle(struct wire *wire, struct client *owner);
/* Ends the owners that have gone, and the clients that have nothing left. */
void owners_check(struct wire *wire);

#endif
