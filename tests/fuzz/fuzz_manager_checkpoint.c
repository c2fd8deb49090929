/* The checkpoint, and the claim on a device. Whatever they hold, the ledger stays sound. */
#include "format/manager_claim.h"
#include "fuzz/manager_state.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void try_claim(const uint8_t *data, size_t size)
{
    uint8_t frame[CLAIM_SIZE] = {0};
    struct claim first;
    struct claim second;
    size = min_u64(size, CLAIM_SIZE - sizeof(struct frame_header));
    memcpy(frame + sizeof(struct frame_header), data, size);
    frame_seal(frame, FRAME_CLAIM, LINEAGE, 0, size);
    if (claim_decode(frame, &first) < 0)
        return;
    claim_encode(&first, frame);
    if (claim_decode(frame, &second) < 0 || memcmp(&first, &second, sizeof first) != 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct ledger ledger;
    struct bytes file = make_file(data, size, FRAME_CHECKPOINT);
    replay_checkpoint(fresh_ledger(&ledger), file, &(struct error){0});
    require_sound(&ledger);
    release_file(file);
    try_claim(data, size);
    return 0;
}
