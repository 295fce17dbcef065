/*
 * Messages about the roster, which anyone may send, and those that peers send only to each other.
 * Requests have the header of dht/wire.h. Decoded bytes point into the message.
 */
#pragma once

#include "dht/roster.h"
#include "dht/store.h"

enum {
    REQUEST_ROSTER = 32, /* may offer a roster; asks for the peer's standing */
    REQUEST_SUMMARY,
    REQUEST_LIST,
    REQUEST_ROWS,
    REQUEST_RELAY, /* see dht/peer_relay.h */
};

enum {
    REPLY_ROSTER = 32, /* answers any request under an older roster */
    REPLY_STALE,       /* answers any request under a later one: offer it first */
    REPLY_STANDING,
    REPLY_SUMMARY,
    REPLY_LIST,
    REPLY_ROWS,
    REPLY_RELAY,
};

/* In a REQUEST_ROSTER: the caller wants the standing, whatever roster the peer has. */
#define ANY_ROSTER 0

struct header {
    uint8_t kind;
    uint64_t roster_number;
    struct hash index;
};

void header_write(struct buffer *out, const struct header *header);
void header_read(struct reader *in, struct header *header);
/* 0 for an empty message. */
uint8_t message_kind(struct bytes message);
/* The cause in a REPLY_FAILED; STATUS_OK for any other reply. */
enum status reply_failure(struct bytes reply);

/* An offer is a signed roster and, only between those who may know it, the access key. */
void offer_write(struct buffer *out, const struct invite *invite, bool with_access);
/* Reads to the end of a message. As invite_succeed(). */
enum status offer_read(struct reader *in, struct invite *next, const struct invite *present);
/* As offer_read(), for a whole reply. STATUS_MALFORMED unless it is a REPLY_ROSTER. */
enum status offer_of_reply(struct bytes reply, struct invite *next, const struct invite *present);

enum offer {
    OFFER_NOTHING,
    OFFER_ROSTER,
    OFFER_INVITE,
};

/* NULL if memory ran out. */
struct blob *roster_request(const struct invite *invite, enum offer offer);
/* Under ANY_ROSTER. NULL if memory ran out. */
struct blob *standing_request(void);

/* What a peer says of itself. The counts start with its process. */
struct standing {
    uint64_t roster_number;
    bool caught_up; /* it votes on every entry that this roster gives it */
    bool compared;  /* and has since compared itself with the others */
    bool scrubbing;
    bool damaged;                        /* its last scrub found blocks that it could not mend */
    uint16_t permille;                   /* of the pass that is running */
    uint32_t sources_done, source_count; /* in that pass */
    uint64_t entries_pulled, bytes_pulled, entries_dropped;
    uint64_t damage_found, damage_mended, lies_heard;
    uint64_t used_bytes, free_bytes;
    enum status obstacle; /* why its last pass fell short, or STATUS_OK */
};

/* In a few words, and with the cure where there is one. */
const char *obstacle_text(enum status obstacle);

void standing_encode(struct buffer *out, const struct standing *standing);
enum status standing_decode(struct standing *standing, struct bytes reply);

/* A summary has a digest for each value of the next byte of the index. */
#define SUMMARY_WIDTH 256
#define SUMMARY_DEPTH_MAX 1
#define LIST_DEPTH_MAX 2
#define LIST_ITEMS_MAX 512
/* A page without items must leave behind the indexes that share this many bits with its first. */
#define LIST_STRIDE_BITS 12

unsigned list_stride_of(const struct hash *index);

/* A list names entries that the caller holds, and that the peer holds too, unless bits say more. */
enum {
    LIST_PREVIOUS = 1, /* that the peer held in the generation before */
    LIST_GAINED = 2,   /* only those that the caller did not hold then */
    LIST_VOUCHED = 4,  /* the peer refuses unless it has all that it voted on */
    LIST_SCOPES = 8,
};

struct item {
    struct hash index, digest;
};

struct page {
    struct bytes items;
    bool has_next;
    struct hash next;
};

void page_encode(struct buffer *out, const struct page *page);
enum status page_decode(struct page *page, struct bytes reply);

#define SHARED_ROWS (NAMED_TIER + 1)

/* All that a peer keeps of one entry, bar blocks. */
struct rows {
    bool vouches_previous, vouches_present; /* it could vote in that generation */
    struct bytes rows[SHARED_ROWS];         /* empty where it has none */
};

void rows_encode(struct buffer *out, const struct rows *rows);
enum status rows_decode(struct rows *rows, struct bytes reply);
