/*
 * What a replica needs of a disk. Changes become durable together, when the store's driver commits
 * them; the driver holds every reply back until then. Once a change has failed, the driver discards
 * the whole batch.
 */
#pragma once

#include "acl/crypto.h"

struct block_id {
    struct hash index; /* blocks belong to one entry */
    struct hash hash;
};

struct block_state {
    uint32_t references; /* from records and from linked nodes */
    uint8_t height;      /* 0 for a leaf */
    bool linked;         /* everything below it is here, and it holds a reference on each child */
    uint64_t expires_ms; /* wall clock; counts only while it has no references */
    bool frees_space;    /* for add_block() alone: it may use the reserve of a full store */
};

/* Only named entries use these: for the committed record, and for this holder's own votes. */
#define NAMED_TIER 3
#define NAMED_VOTES_TIER 128

/* What a peer notes about its store as a whole. */
struct store_notes {
    /* It has all that it voted on in the generations from the first to before the second. */
    uint64_t complete_from, complete_until;
    uint64_t scrub_cursor; /* for next_block(); 0 unless a scrub is under way */
    uint64_t scrubbed_ms;  /* wall clock */
};

/* How far into a full store's reserve the growth of an existing entry may reach. */
enum room {
    ROOM_ORDINARY, /* not at all */
    ROOM_MARGIN,   /* a little */
    ROOM_RESERVE,  /* as far as the blocks of a deletion */
    ROOM_ANY,      /* for growth that cannot be repeated */
};

struct store;

/* Reads append to `out`, and give STATUS_NOT_FOUND only for what was never stored or was dropped.
 */
struct store_methods {
    /* STATUS_DAMAGED if the stored bytes are not the ones that were saved. */
    enum status (*load_tier)(struct store *, const struct hash *index, unsigned tier,
                             struct buffer *out);
    /* STATUS_NO_SPACE refuses it, but never a state that is no larger than the one before. */
    enum status (*save_tier)(struct store *, const struct hash *index, unsigned tier,
                             struct bytes state, enum room);

    /*
     * Adds a block. It is staged, and charged to `origin`, until it first gains a reference or is
     * dropped. STATUS_EXISTS if it is there already: it keeps its state, and its bytes are replaced
     * if the disk has damaged them. STATUS_TOO_LARGE and STATUS_NO_SPACE refuse it.
     */
    enum status (*add_block)(struct store *, const struct block_id *, struct bytes block,
                             const struct block_state *, uint64_t origin);
    /* Whether `origin` may stage `size` more bytes. */
    bool (*may_stage)(struct store *, uint64_t origin, size_t size);
    enum status (*read_block)(struct store *, const struct block_id *, struct buffer *out);
    enum status (*stat_block)(struct store *, const struct block_id *, struct block_state *);
    enum status (*mark_block)(struct store *, const struct block_id *, const struct block_state *);
    enum status (*drop_block)(struct store *, const struct block_id *);
    /* Finds some block without references that expires at or before `now_ms`. */
    enum status (*find_expired)(struct store *, uint64_t now_ms, struct block_id *);

    enum status (*space)(struct store *, uint64_t *used_bytes, uint64_t *free_bytes);

    /* Finds the first entry at or after *index. Its digest covers the rows up to NAMED_TIER. */
    enum status (*next_entry)(struct store *, struct hash *index, struct hash *digest);
    /* Removes all its rows, but none of its blocks. */
    enum status (*drop_entry)(struct store *, const struct hash *index);
    /* Finds the block after *cursor, which starts at 0. Older blocks come first. */
    enum status (*next_block)(struct store *, uint64_t *cursor, struct block_id *);
    enum status (*load_notes)(struct store *, struct store_notes *);
    enum status (*save_notes)(struct store *, const struct store_notes *);
};

/* The first member of each implementation. */
struct store {
    const struct store_methods *methods;
    /* Optional. The store calls it before it changes an entry's rows. */
    void (*before_change)(void *watcher, const struct hash *index);
    void *watcher;
};
