/* Finding the processes that still map an application's regions, where the store's directory has
 * gone and no area tells of them. It sees only the processes whose mappings this user may read. */
#ifndef MADANG_SERVER_MAPPERS_H
#define MADANG_SERVER_MAPPERS_H

#include "server/manager_link.h"

/* -EBUSY, naming one, if there are any. */
int mappers_look(struct manager_link *link, const char *application, struct error *error);

#endif
