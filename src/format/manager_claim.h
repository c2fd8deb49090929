/* A manager's mark on a device or directory: "my state describes what lies here".
 *
 * A lock shows only that a manager runs now, on this host. The claim also speaks for one that is
 * stopped or on another host, and tells a manager that returns whether its records still hold. */
#ifndef MADANG_FORMAT_MANAGER_CLAIM_H
#define MADANG_FORMAT_MANAGER_CLAIM_H

#include "format/bytes.h"
#include "format/device_header.h"

#define CLAIM_SIZE          2048
#define CLAIM_DEVICE_OFFSET 2048 /* in the alignment unit that the device header leaves unused */

struct claim {
    uint64_t lineage; /* 0 once it has been given up */
    struct uuid uuid; /* of the pool */
    char host[256];
    char state_directory[1024]; /* empty if too long */
};

void claim_encode(const struct claim *claim, uint8_t data[CLAIM_SIZE]);
/* 0, or as frame_read(), and then the claim is all zeros. */
int claim_decode(const uint8_t data[CLAIM_SIZE], struct claim *claim);

#endif
