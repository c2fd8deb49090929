#include "os/spin.h"

#define SPIN_LIMIT  (4 * MICROSECOND)
#define AWAKE_LIMIT (150 * MICROSECOND)
#define SLOW_YIELD  (700 * MICROSECOND) /* the scheduler's shortest time slice */
/* Times the length of the slow yield, which bounds the share of time that yields can lose. */
#define YIELD_RESPITE 16

bool spinner_pause(struct spinner *spinner, uint64_t waiting_since, uint64_t now, bool same_core)
{
    uint64_t waited = now - waiting_since;
    if (waited < SPIN_LIMIT && !same_core) {
        cpu_relax();
        return true;
    }
    if (waited >= AWAKE_LIMIT || now < spinner->no_yield_until)
        return false;
    os_yield();
    uint64_t took = os_now() - now;
    if (took > SLOW_YIELD)
        spinner->no_yield_until = now + min_u64(YIELD_RESPITE * took, 100 * MILLISECOND);
    return true;
}
