/* Whether owners still live and regions are still mapped, and taking back what is neither.
 *
 * An application never dies. A process is watched through a pidfd, or else by its PID and start
 * time each second. Any other owner lasts while it is connected, and for the grace period. */
#ifndef MADANG_MANAGER_REAPER_H
#define MADANG_MANAGER_REAPER_H

#include "manager/service.h"

/* Starts watching the owners on record, and reaps those that died while we were down. */
int reaper_start(struct manager *manager);
void reaper_stop(struct manager *manager);

/* Finds the owner, or logs a new one and starts watching it. `socket` is its connection.
 * If it is new, this calls operations_commit(). */
int reaper_enrol(struct manager *manager, const struct identity *identity, int socket,
                 struct owner **owner);

/* Starts an owner's grace period. For `callers.on_close`. */
void reaper_on_close(struct callers *all, const struct caller *caller);
/* Its poller is readable. */
void reaper_on_event(struct manager *manager);
/* Each second. */
void reaper_poll(struct manager *manager);
/* Frees retired regions that nobody maps any more, a bounded number at a time. */
void reaper_collect(struct manager *manager);

/* Whether that owner's process maps the region. One whose mappings we may not read is taken to,
 * unless it is `releasing` the region itself. */
bool reaper_owner_maps(const struct owner *owner, const struct region *region,
                       const struct identity *releasing);
/* The same for any borrower, or one that got access so lately that it may be about to. */
bool reaper_borrower_maps(const struct region *region, const struct identity *releasing);

#endif
