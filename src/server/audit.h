/* Verifying the whole store: that the table, the entries, the regions, their owners' bitmaps, the
 * pins, every counter and the manager's records agree, and that nothing has leaked.
 *
 * It is one pass over everything, during which the server answers nobody. Gets go on. */
#ifndef MADANG_SERVER_AUDIT_H
#define MADANG_SERVER_AUDIT_H

#include "server/state.h"

/* `errand` is an ERRAND_CHECK that has come back. -EUCLEAN with the first fault. */
int audit(struct server *server, const struct errand *errand, struct error *fault);
/* Before a stopped store is reconciled with the manager's `news`, which would discard the keys of
 * any region that the manager lacks. -ECONNREFUSED if there is none. */
int audit_first_news(const struct server *server, struct list *news, struct error *fault);

#endif
