/* The timings that clients report of their own calls (REPORT_STATS), summed by client and by
 * operation. They last as long as the server does. */
#ifndef MADANG_SERVER_WIRE_TIMINGS_H
#define MADANG_SERVER_WIRE_TIMINGS_H

#include "server/wire/exchange.h"

struct timings;

int timings_create(struct timings **timings);
void timings_destroy(struct timings *timings);

/* Packs GET_STATS' `stats_manager`, and begins a new interval. */
void timings_pack(struct timings *timings, msgpack_packer *packer);

#endif
