/* What the server has to remember of a remote client beyond its area. It lies in the area's file,
 * at AREA_WINDOW, and only servers read it. The area's hold_limit bounds the loans too. */
#ifndef MADANG_FORMAT_AGENT_H
#define MADANG_FORMAT_AGENT_H

#include "format/area.h"
#include "format/remote.h"

#define AGENT_MAGIC UINT64_C(0x3141474e4144414d) /* "MADANGA1": the digit is the version */

#define LOAN_WHOLE_REGION UINT32_MAX

struct loan {
    _Atomic uint32_t grant; /* of the region; stored last; 0 for none */
    uint32_t region_slot;
    uint32_t page; /* or LOAN_WHOLE_REGION */
};

struct agent_record {
    _Atomic uint64_t magic; /* stored last */
    uint64_t grace;
    uint64_t attempts[LINES];
    uint64_t spare[4];
    struct loan loans[CLAIM_LIMIT];
};
_Static_assert(offsetof(struct agent_record, loans) == 64, "a file format");

#endif
