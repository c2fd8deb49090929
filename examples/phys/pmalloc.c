/* A ring of descriptors as a driver would make it: contiguous, aligned, and linked by physical
 * addresses. */
#include <madang/pmalloc.h>

#include <inttypes.h>
#include <stdio.h>

#define RING_SIZE 256

struct descriptor {
    uint64_t next;
    uint64_t payload;
};

int main(void)
{
    struct descriptor *ring = pmalloc(RING_SIZE * sizeof *ring, 4096);
    if (!ring && errno == EPERM) {
        puts("skipped: physical addresses need CAP_SYS_ADMIN");
        return 77;
    }
    if (!ring) {
        perror("pmalloc");
        return 1;
    }
    for (size_t i = 0; i < RING_SIZE; i++)
        ring[i].next = virt_to_phys(&ring[(i + 1) % RING_SIZE]);
    printf("the ring at %p is at physical address %#" PRIx64 "\n", (void *)ring,
           ring[RING_SIZE - 1].next);
    pfree(ring);
    return 0;
}
