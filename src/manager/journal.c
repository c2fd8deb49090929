#include "manager/journal.h"

#include "manager/checkpoint.h"
#include "manager/replay.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/log.h"
#include "os/process.h"
#include "os/storage.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#define LEAST_LOG_BETWEEN_CHECKPOINTS (128 * KIB)
#define SET_ASIDE_STEP                (256 * KIB)

#define START_AFRESH                                                                               \
    "Restore the directory from a copy, or remove its manager.* files to start with empty pools"

/* Cuts off a failed or torn frame. The cut has to be durable before the next frame is written, or
 * a crash could leave the two mixed, which would look like damage. */
static int clear_debris(struct journal *journal)
{
    int status = os_truncate(journal->log, journal->log_size);
    if (status == 0)
        status = os_sync(journal->log);
    journal->has_debris = status < 0;
    journal->set_aside = 0;
    return status;
}

/* Best effort. It lets regions be freed, and allocated, on a filesystem that others have filled. */
static void set_room_aside(struct journal *journal)
{
    if (journal->log_size + SET_ASIDE_STEP / 2 < journal->set_aside)
        return;
    os_set_aside(journal->log, journal->log_size, SET_ASIDE_STEP);
    journal->set_aside = journal->log_size + SET_ASIDE_STEP;
}

static int append_frame(struct journal *journal, size_t size)
{
    int status = journal->has_debris ? clear_debris(journal) : 0;
    if (status < 0)
        return status;
    CRASH_POINT("manager.log.before_write");
    status = os_write_at(journal->log, journal->frame, size, journal->log_size);
    CRASH_POINT("manager.log.before_sync");
    if (status == 0)
        status = os_sync_data(journal->log);
    CRASH_POINT("manager.log.after_sync");
    if (status < 0)
        clear_debris(journal);
    else
        journal->log_size += size;
    set_room_aside(journal);
    return status;
}

int journal_stage(struct journal *journal, const struct record *record)
{
    int status = ledger_prepare(journal->ledger, journal->staged + 1);
    if (status < 0)
        return status;
    if (!record_write(&journal->payload, record))
        return -ENOBUFS;
    journal->staged++;
    return 0;
}

static void apply_staged(struct journal *journal)
{
    struct bytes records = bytes_reader(journal->payload.data, journal->payload.at);
    for (struct record record; bytes_left(&records);) {
        if (record_read(&records, &record) && ledger_apply(journal->ledger, &record))
            continue;
        /* Nobody has been told of this frame. Without it, the next start finds a sound state. */
        log_error("manager", "bug: a record of type %u contradicts the ledger", record.type);
        journal->log_size -= sizeof(struct frame_header) + journal->payload.at;
        clear_debris(journal);
        abort();
    }
    journal->ledger->sequence++;
}

int journal_commit(struct journal *journal)
{
    const struct ledger *ledger = journal->ledger;
    if (journal->staged == 0)
        return 0;
    int status = append_frame(journal, frame_seal(journal->frame, FRAME_LOG, ledger->lineage,
                                                  ledger->sequence + 1, journal->payload.at));
    if (status == 0)
        apply_staged(journal);
    else
        log_error("manager", "cannot write %s/" STATE_LOG ": %s. Nothing was changed",
                  journal->directory->path, error_name(status));
    journal->staged = journal->payload.at = 0;
    return status;
}

int journal_change(struct journal *journal, const struct record *records, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        int status = journal_stage(journal, &records[i]);
        if (status < 0) {
            journal->staged = journal->payload.at = 0;
            return status;
        }
    }
    return journal_commit(journal);
}

static int write_checkpoint(int file, void *context)
{
    struct journal *journal = context;
    int64_t size = checkpoint_write(journal->ledger, file, journal->frame);
    if (size < 0)
        return (int)size;
    journal->checkpoint_due = max_u64((uint64_t)size, LEAST_LOG_BETWEEN_CHECKPOINTS);
    return 0;
}

void journal_checkpoint(struct journal *journal)
{
    int status = state_replace(journal->directory, STATE_CHECKPOINT, write_checkpoint, journal);
    if (status < 0) {
        log_warn("manager", "cannot write %s/" STATE_CHECKPOINT ": %s. The log goes on growing",
                 journal->directory->path, error_name(status));
        journal->checkpoint_due = journal->log_size + LEAST_LOG_BETWEEN_CHECKPOINTS;
        return;
    }
    CRASH_POINT("manager.checkpoint.before_emptying_log");
    journal->log_size = 0;
    clear_debris(journal);
    set_room_aside(journal);
}

void journal_checkpoint_if_due(struct journal *journal)
{
    if (journal->log_size >= journal->checkpoint_due)
        journal_checkpoint(journal);
}

static int load(struct journal *journal, const char *name, struct error *error)
{
    struct bytes file;
    int status = state_read(journal->directory, name, &file);
    if (status < 0)
        return error_set(error, status, "cannot read %s/%s: %s. " START_AFRESH,
                         journal->directory->path, name, error_name(status));
    struct error detail;
    if (strcmp(name, STATE_LOG) == 0) {
        status = replay_log(journal->ledger, file, &journal->log_size, &detail);
        journal->has_debris = journal->log_size < file.size;
    } else {
        status = replay_checkpoint(journal->ledger, file, &detail);
        journal->checkpoint_due = max_u64(file.size, LEAST_LOG_BETWEEN_CHECKPOINTS);
    }
    state_release(&file);
    if (status == -EUCLEAN)
        return error_set(error, status, "%s/%s is damaged %s. " START_AFRESH,
                         journal->directory->path, name, detail.text);
    if (status < 0)
        return error_set(error, status, "cannot load %s/%s: %s", journal->directory->path, name,
                         detail.text);
    if (journal->has_debris)
        log_warn("manager", "dropping a torn record at offset %" PRIu64 " of %s/%s",
                 journal->log_size, journal->directory->path, name);
    return 0;
}

static int open_log(struct journal *journal, int flags)
{
    journal->log = os_open(journal->directory->file, STATE_LOG, O_RDWR | flags, 0600);
    return journal->log < 0 ? journal->log : 0;
}

static int recover(struct journal *journal, struct error *error)
{
    int status = load(journal, STATE_CHECKPOINT, error);
    if (status == 0)
        status = load(journal, STATE_LOG, error);
    if (status < 0)
        return status;
    /* The last run may have been killed before a sync. What we act on now has to stay. */
    status = open_log(journal, 0);
    if (status == 0)
        status = clear_debris(journal);
    if (status == 0)
        status = os_sync(journal->directory->file);
    if (status < 0)
        return error_set(error, status, "cannot write %s/" STATE_LOG ": %s",
                         journal->directory->path, error_name(status));
    return 0;
}

/* An empty log is all that a first start makes before its checkpoint. Anything more without a
 * checkpoint is a state that has lost it. */
static bool has_state(const struct state_directory *directory)
{
    struct stat about;
    if (os_stat_path(directory->file, STATE_CHECKPOINT, &about) != -ENOENT ||
        os_stat_path(directory->file, STATE_SECRET, &about) != -ENOENT)
        return true;
    int status = os_stat_path(directory->file, STATE_LOG, &about);
    return status == 0 ? about.st_size > 0 : status != -ENOENT;
}

static int create(struct journal *journal, struct error *error)
{
    uint64_t *lineage = &journal->ledger->lineage;
    journal->is_new = true;
    int status = os_random(lineage, sizeof *lineage);
    *lineage |= 1;
    if (status == 0)
        status = open_log(journal, O_CREAT);
    if (status == 0)
        status = os_sync(journal->directory->file);
    if (status == 0)
        status = state_replace(journal->directory, STATE_CHECKPOINT, write_checkpoint, journal);
    if (status < 0)
        return error_set(error, status, "cannot write the manager's state in %s: %s",
                         journal->directory->path, error_name(status));
    return 0;
}

int journal_open(struct journal *journal, struct ledger *ledger,
                 const struct state_directory *directory, struct error *error)
{
    journal->ledger = ledger;
    journal->directory = directory;
    journal->log = -1;
    journal->payload =
        bytes_writer(journal->frame + sizeof(struct frame_header), FRAME_PAYLOAD_LIMIT);

    int status = has_state(directory) ? recover(journal, error) : create(journal, error);
    if (status == 0)
        set_room_aside(journal);
    return status;
}

void journal_close(struct journal *journal)
{
    if (journal->ledger)
        os_close(journal->log);
}
