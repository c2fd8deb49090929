/* Lookups while keys come and go and the table is replaced, with the server dying at any step. A
 * reader that dies, or stops, is one that is never scheduled again.
 *
 * It follows client/local/lookup.c and server/index/key_table.c. A table has two buckets of one
 * slot, and both keys are at home in the first. A slot is its key's number. Table 0 is replaced by
 * table 1, and then fills with rubbish. Each BREAK_* takes out one precaution, and has to fail. */
#define KEY 1 /* the one that is looked up; 2 is the other */

/* Shared memory. */
byte slots[4], passed[2]; /* the second bucket of a table is never passed */
bit table;

/* The server's private state. */
bit growing;
byte copied;

/* For the checks. `present` changes with the one store that links or unlinks the key. */
bit server_killed, present[3], was_present, was_absent;
byte kills;

#define at(t, bucket) (2 * (t) + (bucket))

active proctype environment() {
end:
    do
    :: atomic { !server_killed && kills < 2 -> server_killed = 1; kills++ }
    od
}

active proctype reader() {
    bit word, bucket;
    do
    :: d_step { was_present = present[KEY]; was_absent = !present[KEY] };
retry: atomic { word = table; bucket = 0 };
probe: if
       :: slots[at(word, bucket)] == KEY ->
          /* The hold is published here. */
          if :: slots[at(word, bucket)] != KEY -> goto retry :: else fi;
#ifndef BREAK_TABLE_AFTER_HIT
          if :: table != word -> goto retry :: else fi;
#endif
          assert(was_present)
       :: else ->
          if :: bucket == 0 && passed[word] != 0 -> bucket = 1; goto probe :: else fi;
#ifndef BREAK_TABLE_AFTER_MISS
          if :: table != word -> goto retry :: else fi;
#endif
          assert(was_absent)
       fi
    od
}

inline store_slot(t, value) {
    d_step {
        slots[at(t, bucket)] = value;
        if
        :: t == table ->
           present[key] = (value != 0);
           was_present = was_present || present[KEY];
           was_absent = was_absent || !present[KEY]
        :: else
        fi
    }
}

inline link(t) {
    bucket = (slots[at(t, 0)] != 0);
#ifdef BREAK_COUNT_FIRST
    store_slot(t, key);
    passed[t] = passed[t] + bucket
#else
    passed[t] = passed[t] + bucket;
    store_slot(t, key)
#endif
}

inline unlink(t) {
    bucket = (slots[at(t, 0)] != key);
    assert(slots[at(t, bucket)] == key);
    store_slot(t, 0);
    passed[t] = passed[t] - bucket
}

#ifdef BREAK_BOTH_TABLES
#define is_copied false
#else
#define is_copied (growing && bucket < copied)
#endif

active proctype server() {
    byte key;
    bit bucket;
again:
    {
        do
        :: atomic { if :: key = 1 :: key = 2 fi };
           if
           :: !present[key] -> link(table); if :: is_copied -> link(1) :: else fi
           :: else -> unlink(table); if :: is_copied -> unlink(1) :: else fi
           fi
        /* A new table is always fresh zeros, never what an interrupted growth left. */
        :: d_step { table == 0 && !growing -> slots[2] = 0; slots[3] = 0; passed[1] = 0; growing = 1 }
        :: growing && copied < 2 ->
           key = slots[at(0, copied)];
           if :: key != 0 -> link(1) :: else fi;
           copied++
        :: growing && copied == 2 -> table = 1; d_step { growing = 0; copied = 0 }
        :: table == 1 ->
           if :: slots[0] = 0 :: slots[0] = KEY :: slots[1] = 0 :: slots[1] = KEY :: passed[0] = 0 fi
        od
    } unless { server_killed };
    d_step { growing = 0; copied = 0; key = 0; bucket = 0; server_killed = 0 };
    goto again
}
