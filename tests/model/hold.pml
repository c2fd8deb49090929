/* A page's whole life: reserve, commit, get, delete, the scan of holds, return, and the region
 * changing hands. The server, the reader and the owner can each die at any step.
 *
 * It follows client/local/{holds.h,leases.c} and server/{keys,retire,leases,recover}.c, with one
 * slot, whose keys all have the same tag. The two stores that need a full barrier after them go
 * through store buffers. Each BREAK_* takes out one precaution, and has to fail. */
#define PAGES 2
#define REFS  2 /* from 1 */

mtype = {FREE, RETIRED, RETURNING_0, RETURNING_1, IDLE, POSTED, TAKEN, DONE};

/* Shared memory. */
byte slot, hold;
mtype state[REFS + 1] = FREE;
byte page_of[REFS + 1];
bit given[PAGES] = 1, taken[PAGES];
bit granted = 1, reserved; /* the lease */
mtype mailbox = IDLE;
byte posted_page;
bit won;

/* Stores that their thread has made and others do not see yet. */
bit unlink_buffered;
byte hold_buffered;

/* The server's private state. */
byte occupant[PAGES];
bit retired[REFS + 1];

/* For the checks. */
bit server_killed, reader_killed, owner_killed, owner_dead;
bit writing[PAGES], written[PAGES], owner_has[PAGES];
byte viewed; /* a page, plus 1 */
byte acknowledged; /* the page, plus 1, of a commit that has been answered and not deleted */

#define slot_for_server (unlink_buffered -> 0 : slot)
#define is_free(page)   (given[page] != taken[page])
#define accounted(page) (is_free(page) + (occupant[page] != 0 || owner_has[page]) == 1 || \
                         (is_free(page) && owner_has[page] && !occupant[page] && mailbox == DONE))

inline drain_server() {
    d_step { if :: unlink_buffered -> slot = 0; unlink_buffered = 0 :: else fi }
}
inline drain_reader() {
    d_step { if :: hold_buffered -> hold = hold_buffered; hold_buffered = 0 :: else fi }
}

/* A process dies the moment that it is killed: dying later is the same as not being scheduled. */
active proctype environment() provided (!server_killed && !reader_killed && !owner_killed) {
end:
    do
    :: atomic { unlink_buffered -> drain_server() }
    :: atomic { hold_buffered -> drain_reader() }
    :: server_killed = 1
    :: reader_killed = 1
    :: atomic { !owner_dead -> owner_killed = 1 }
    od
}

active proctype reader() provided (!server_killed && !owner_killed) {
    byte seen;
again:
    {
        do
        :: atomic { slot != 0 -> seen = slot };
           hold_buffered = seen;
#ifndef BREAK_READER_BARRIER
           drain_reader();
#endif
           if
#ifdef BREAK_SECOND_LOOK
           :: true ->
#else
           :: slot == seen ->
#endif
              d_step { viewed = page_of[seen] + 1; assert(written[viewed - 1] && !writing[viewed - 1]) };
              viewed = 0
           :: else
           fi;
           d_step { hold = 0; hold_buffered = 0; seen = 0 }
        od
    } unless { reader_killed };
    /* Its holds end with it, and another reader comes. */
    d_step { viewed = 0; hold = 0; hold_buffered = 0; seen = 0; reader_killed = 0 };
    goto again
}

active proctype owner() provided (!server_killed && !reader_killed) {
    byte page;
again:
    {
        do
        :: atomic { granted -> reserved = 1 };
           if
           :: atomic { is_free(0) -> page = 0 }
           :: atomic { is_free(1) -> page = 1 }
           :: else -> goto leave
           fi;
           d_step { taken[page] = !taken[page]; owner_has[page] = 1 };
           d_step { assert(viewed != page + 1 && acknowledged != page + 1); writing[page] = 1; written[page] = 0 };
           d_step { assert(viewed != page + 1); writing[page] = 0; written[page] = 1 };
           d_step { posted_page = page; won = 0; mailbox = POSTED };
           if
           :: mailbox == DONE
           :: atomic { mailbox == POSTED -> mailbox = IDLE } /* a timeout */
           fi;
           d_step {
               if :: !won -> taken[page] = !taken[page] :: else fi;
               owner_has[page] = 0; mailbox = IDLE; won = 0; page = 0; posted_page = 0
           };
leave:     reserved = 0
        od
    } unless { owner_killed };
    d_step { page = 0; owner_dead = 1; owner_killed = 0 };
    !owner_dead; /* The next owner comes once the server has seen to this one. */
    goto again
}

inline commit(repeated) {
    d_step { page = posted_page; ref = (slot_for_server != 1 && !retired[1] -> 1 : 2) };
    if
    :: occupant[page] != 0 -> assert(repeated); won = 1
    :: occupant[page] == 0 && (slot_for_server != 0 || retired[ref])
    :: else ->
       d_step { page_of[ref] = page; state[ref] = FREE };
       d_step { drain_server(); slot = ref };
       occupant[page] = ref;
       won = 1
    fi;
    d_step { mailbox = DONE; if :: won -> acknowledged = page + 1 :: else fi; page = 0; ref = 0 }
}

inline delete() {
    d_step { ref = slot; acknowledged = 0 };
#ifdef BREAK_MARK_FIRST
    unlink_buffered = 1;
    state[ref] = RETIRED;
#else
    state[ref] = RETIRED;
    unlink_buffered = 1;
#endif
    d_step { retired[ref] = 1; ref = 0 }
}

inline reclaim() {
#ifndef BREAK_SERVER_BARRIER
    drain_server();
#endif
    if
    :: hold != ref ->
       page = page_of[ref];
       if
       :: granted ->
          state[ref] = (given[page] -> RETURNING_0 : RETURNING_1);
          given[page] = (state[ref] == RETURNING_1)
       :: else
       fi;
       d_step { state[ref] = FREE; page_of[ref] = 0 };
       d_step { retired[ref] = 0; occupant[page] = 0 }
    :: else
    fi;
    d_step { page = 0; ref = 0 }
}

inline recover_entry(number) {
    page = page_of[number];
    if
    :: slot == number -> assert(occupant[page] == 0); occupant[page] = number
    :: slot != number && state[number] == RETIRED ->
       d_step { assert(occupant[page] == 0); occupant[page] = number; retired[number] = 1 }
    :: slot != number && (state[number] == RETURNING_0 || state[number] == RETURNING_1) ->
#ifdef BREAK_RECORDED_BIT
       given[page] = !given[page];
#else
       given[page] = (state[number] == RETURNING_1);
#endif
       state[number] = FREE
    :: else
    fi;
    page = 0
}

inline grant() {
    d_step { given[0] = (occupant[0] == 0); taken[0] = 0 };
    d_step { given[1] = (occupant[1] == 0); taken[1] = 0 };
    granted = 1
}

active proctype server() provided (!reader_killed && !owner_killed) {
    byte page, ref;
again:
    {
        recover_entry(1);
        recover_entry(2);
        if :: mailbox == TAKEN -> commit(true) :: else fi;
        do
        :: atomic { mailbox == POSTED -> mailbox = TAKEN }; commit(false)
        :: slot_for_server != 0 -> delete()
        :: atomic { retired[1] -> ref = 1 }; reclaim()
        :: atomic { retired[2] -> ref = 2 }; reclaim()
#ifdef BREAK_RESERVATION_COUNT
        :: atomic { granted -> granted = 0 }
#else
        :: atomic { granted && !reserved -> granted = 0 }
#endif
        :: d_step {
               owner_dead -> granted = 0; reserved = 0; mailbox = IDLE; won = 0; posted_page = 0;
               owner_has[0] = 0; owner_has[1] = 0; writing[0] = 0; writing[1] = 0; owner_dead = 0
           }
        :: !granted -> grant()
        /* No page is lost or is in two places, and no acknowledged key is gone. */
        :: d_step {
               assert(!granted || (accounted(0) && accounted(1)));
               assert(!acknowledged || (slot != 0 && page_of[slot] == acknowledged - 1))
           }
        od
    } unless { server_killed };
    d_step {
        drain_server();
        occupant[0] = 0; occupant[1] = 0; retired[1] = 0; retired[2] = 0;
        page = 0; ref = 0; server_killed = 0
    };
    goto again
}
