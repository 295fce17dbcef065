/* Requests and replies. Decoded blocks point into the message. No signature is checked here. */
#pragma once

#include "acl/record.h"
#include "dht/block.h"

struct block_list {
    unsigned count;
    struct bytes blocks[BATCH_BLOCKS_MAX];
};

struct hash_list {
    unsigned count;
    struct hash hashes[BATCH_BLOCKS_MAX];
};

enum request_kind {
    REQUEST_GET = 1,
    REQUEST_PREPARE,
    REQUEST_ACCEPT,
    REQUEST_COMMIT,
    REQUEST_LEARN, /* committed records, which anyone may relay */
    REQUEST_PUT_BLOCKS,
    REQUEST_GET_BLOCKS,
    REQUEST_SPACE,
    REQUEST_NAMED, /* its body is for dht/named/ */
};

struct request {
    enum request_kind kind;
    uint64_t roster_number;
    struct hash index;
    struct hash known[TIER_COUNT];        /* get, prepare, accept: records not to send back */
    struct proof prepare;                 /* prepare */
    struct record *proposal;              /* accept */
    enum tier tier;                       /* commit */
    struct hash id;                       /* commit */
    struct secret unlock;                 /* commit */
    struct record *committed[TIER_COUNT]; /* learn */
    struct block_list blocks;             /* accept, learn, put blocks */
    bool frees_space;                     /* those blocks are part of a deletion */
    struct hash_list wanted;              /* get blocks */
    struct bytes body;                    /* named */
};

void request_encode(struct buffer *out, const struct request *request);
/* Call request_free() whatever the result. */
enum status request_decode(struct request *request, struct bytes message);
void request_free(struct request *request);

enum reply_kind {
    REPLY_DONE = 1,
    REPLY_STATE,   /* answers a get, a prepare or an outdated learn; proves every refusal */
    REPLY_BEHIND,  /* teach me your committed records first */
    REPLY_MISSING, /* send me these blocks first */
    REPLY_BLOCKS,
    REPLY_SPACE,
    REPLY_FAILED,
    REPLY_NAMED,
};

struct reply {
    enum reply_kind kind;
    struct record *committed[TIER_COUNT]; /* state */
    struct record
        *accepted;    /* state: above the committed one, in the tier asked about, or the value */
    bool has_prepare; /* state: someone else's, in that tier */
    struct proof prepare;
    struct hash_list missing; /* missing */
    struct block_list blocks; /* blocks: a prefix of those wanted; empty where the peer has none */
    uint64_t used_bytes, free_bytes; /* space */
    enum status cause;               /* failed */
    struct bytes body;               /* named */
};

/* `known` is the request's, and may be NULL for a reply that is no state. */
void reply_encode(struct buffer *out, const struct reply *reply, const struct hash *known);
/* `known` are the records whose ids the request named, or NULL. Always call reply_free(). */
enum status reply_decode(struct reply *reply, struct bytes message, struct record *const *known);
void reply_free(struct reply *reply);

/* Points the request at the blocks of a batch, which may be NULL. */
void request_attach(struct request *request, const struct batch *batch);

/* A record that may be absent. A sound one has the given tier; TIER_COUNT stands for any. */
void optional_record_write(struct buffer *out, const struct record *record);
struct record *optional_record_read(struct reader *in, enum tier tier, enum stage stage);
