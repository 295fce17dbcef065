/* One other peer in a pass: finds the entries on which it differs, and has each pulled. */
#pragma once

#include "dht/repair/state.h"

enum source_stage {
    SOURCE_GREETING, /* only learns whether there is a later roster */
    SOURCE_SUMMARY,
    SOURCE_BUCKET, /* the summary of one bucket */
    SOURCE_LIST,
    SOURCE_ITEMS, /* goes through a page */
    SOURCE_DONE,
    SOURCE_FAILED,
};

struct source {
    struct member *member;
    uint32_t peer;
    enum source_stage stage;
    struct call *call;

    bool differs[LIST_DEPTH_MAX][SUMMARY_WIDTH]; /* by the first byte; within one, by the second */
    unsigned depth;                              /* of the range being listed */
    struct hash cursor;
    struct blob *reply; /* behind `page` */
    struct page page;

    unsigned pulls;   /* running */
    unsigned strikes; /* entries that it has listed, and then not shown */
    struct source *next;
};

/* NULL if memory ran out. */
struct source *source_start(struct member *member, uint32_t peer);
/* Returns whether it has ended, and so have its pulls. */
bool source_advance(struct source *source);
void source_give_up(struct source *source);
void source_free(struct source *source);

/* `shown` tells whether the source itself gave a sound account of the entry. */
void source_pull_ended(struct source *source, enum status status, bool shown);
