/* Parting a store from its clients, before its memory goes to anyone else. No server is needed: the
 * areas say who lives, holds and reserves, so a damaged index does not stand in the way.
 *
 * It is the hold protocol once more. The table word is cleared, and then the holds are read: a
 * reader either sees that the store has gone, or is seen. Regions are taken as a server takes them.
 *
 * Each call gives -EBUSY, naming them, if clients keep a view or a reserved page for a second, or
 * cannot be told; and -EPROTONOSUPPORT for the store of a later release. */
#ifndef MADANG_SERVER_VACATE_H
#define MADANG_SERVER_VACATE_H

#include "os/error.h"

/* Changes nothing, so a server may be running. */
int vacate_look(int directory, struct error *error);
/* Under the store's lock. On success no client will read or write a page of the store again. */
int vacate(int directory, struct error *error);
/* The same, if the index has been removed or a drop was cut short. */
int vacate_if_gone(int directory, struct error *error);

#endif
