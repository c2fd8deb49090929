/* The write-ahead log. Whatever it holds, the ledger stays sound, and a log that is accepted is
 * accepted again without its torn tail. */
#include "fuzz/manager_state.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static int replay(struct ledger *ledger, struct bytes file, uint64_t *intact)
{
    fresh_ledger(ledger)->lineage = LINEAGE;
    return replay_log(ledger, file, intact, &(struct error){0});
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct ledger ledger;
    struct bytes file = make_file(data, size, FRAME_LOG);
    uint64_t intact;
    uint64_t again;
    int status = replay(&ledger, file, &intact);
    require_sound(&ledger);
    if (status == 0 && intact < file.size &&
        (replay(&ledger, bytes_reader(file.data, intact), &again) < 0 || again != intact))
        abort();
    release_file(file);
    return 0;
}
