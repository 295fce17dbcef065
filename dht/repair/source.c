#include "dht/repair/source.h"

#include <stdlib.h>
#include <string.h>

#define STRIKES_MAX 64
/* Up to this many entries, a bucket's list is no longer than its summary. */
#define SHALLOW_ENTRIES_MAX (32 * SUMMARY_WIDTH)
/* Beyond this many parts that differ, one list of the whole range is cheaper. */
#define PARTS_LISTED_MAX 32

static void hear(void *context, struct bytes reply);

static void ask(struct source *source, enum source_stage stage, uint8_t kind, struct bytes body)
{
    source->call = member_ask(source->member, source->peer, kind, &source->cursor, body,
                              &(struct listener){hear, source, NULL});
    source->stage = source->call ? stage : SOURCE_FAILED;
}

static void ask_list(struct source *source, unsigned depth)
{
    source->depth = depth;
    const uint8_t body[] = {(uint8_t)depth, source->member->pass.scope};
    ask(source, SOURCE_LIST, REQUEST_LIST, BYTES_OF(body));
}

static void ask_summary(struct source *source, unsigned depth)
{
    uint64_t own[SUMMARY_WIDTH] = {0};
    if (!depth && ledger_summarise(source->member, source->peer, NULL, 0, own) != STATUS_OK) {
        source->stage = SOURCE_FAILED;
        return;
    }
    uint8_t body[1 + sizeof(uint64_t)];
    struct buffer out = {.data = body, .capacity = sizeof(body)};
    put_u8(&out, (uint8_t)depth);
    put_u64(&out, summary_total(own));
    ask(source, depth ? SOURCE_BUCKET : SOURCE_SUMMARY, REQUEST_SUMMARY, BYTES_OF(body));
}

/* Clears and returns the first that is set; SUMMARY_WIDTH if none is. */
static unsigned take_first(bool differs[SUMMARY_WIDTH])
{
    unsigned part = 0;
    while (part < SUMMARY_WIDTH && !differs[part])
        part++;
    if (part < SUMMARY_WIDTH)
        differs[part] = false;
    return part;
}

static bool is_deep(const struct source *source)
{
    return source->member->ledger.entry_count > (uint64_t)SHALLOW_ENTRIES_MAX;
}

static void ask_next_range(struct source *source)
{
    unsigned part = take_first(source->differs[1]);
    if (part < SUMMARY_WIDTH) {
        source->cursor = (struct hash){{source->cursor.bytes[0], (uint8_t)part}};
        ask_list(source, 2);
        return;
    }
    part = take_first(source->differs[0]);
    source->cursor = (struct hash){{(uint8_t)part}};
    if (part == SUMMARY_WIDTH)
        source->stage = SOURCE_DONE;
    else if (is_deep(source))
        ask_summary(source, 1);
    else
        ask_list(source, 1);
}

static enum status hear_summary(struct source *source, struct bytes reply, unsigned depth)
{
    if (message_kind(reply) == REPLY_DONE) {
        ask_next_range(source);
        return STATUS_OK;
    }
    uint64_t own[SUMMARY_WIDTH];
    TRY(ledger_summarise(source->member, source->peer, &source->cursor, depth, own));
    struct reader in = reader_of(reply);
    reader_require(&in, get_u8(&in) == REPLY_SUMMARY);
    unsigned count = 0;
    for (unsigned part = 0; part < SUMMARY_WIDTH; part++) {
        uint64_t theirs = get_u64(&in);
        /* Where it has nothing, there is nothing to learn from it. */
        source->differs[depth][part] = theirs && theirs != own[part];
        count += source->differs[depth][part];
    }
    TRY(reader_finish(&in));
    if (count > PARTS_LISTED_MAX && (depth || !is_deep(source))) {
        memset(source->differs[depth], 0, sizeof(source->differs[depth]));
        ask_list(source, depth);
    } else {
        ask_next_range(source);
    }
    return STATUS_OK;
}

static bool follows_in_range(const struct source *source, const struct hash *index,
                             const struct hash *least)
{
    return memcmp(index, least, sizeof(*index)) >= 0 &&
           memcmp(index, &source->cursor, source->depth) == 0;
}

/* Each page must get somewhere, so that a list cannot go on for ever without naming entries. */
static enum status hear_page(struct source *source, struct bytes reply)
{
    blob_drop(&source->reply);
    source->reply = blob_copy(reply);
    struct page *page = &source->page;
    TRY(source->reply ? page_decode(page, blob_bytes(source->reply)) : STATUS_NO_MEMORY);
    struct hash least = source->cursor;
    bool room = true;
    struct reader in = reader_of(page->items);
    while (in.left && in.status == STATUS_OK) {
        struct item item;
        get_fixed(&in, item);
        reader_require(&in, room && follows_in_range(source, &item.index, &least));
        least = item.index;
        room = index_increment(&least);
    }
    if (page->has_next)
        reader_require(&in, room && follows_in_range(source, &page->next, &least) &&
                                (page->items.size ||
                                 list_stride_of(&page->next) > list_stride_of(&source->cursor)));
    source->stage = SOURCE_ITEMS;
    return in.status;
}

static void hear(void *context, struct bytes reply)
{
    struct source *source = context;
    source->call = NULL;
    enum status status = reply_failure(reply);
    if (status == STATUS_OK && source->stage == SOURCE_GREETING)
        source->stage = SOURCE_DONE;
    else if (status == STATUS_OK && source->stage == SOURCE_LIST)
        status = hear_page(source, reply);
    else if (status == STATUS_OK)
        status = hear_summary(source, reply, source->stage == SOURCE_BUCKET);
    if (status != STATUS_OK)
        source->stage = SOURCE_FAILED;
}

/* Whatever k liars do with their pulls, they leave some for the other sources. */
static bool has_room(const struct source *source)
{
    return source->pulls < BACKGROUND_PULLS_MAX / (pass_k(source->member) + 1) &&
           pull_has_room(source->member, ERRAND_PASS);
}

/* Returns false if the item has to wait. */
static bool take_item(struct source *source, const struct item *item)
{
    struct member *member = source->member;
    struct tie tie;
    tie_find(&tie, member, &item->index);
    if (!tie.holds) {
        source->stage = SOURCE_FAILED;
        return false;
    }
    if (member->pass.catching_up && tenure_may_vote(member, &tie, &item->index))
        return true;
    if (!has_room(source) || pull_is_running(member, &item->index))
        return false;
    struct item own = {.index = item->index};
    if (member->store->methods->next_entry(member->store, &own.index, &own.digest) == STATUS_OK &&
        bytes_equal(BYTES_OF(own), BYTES_OF(*item)))
        return true;
    const struct pull_plan plan = {.errand = ERRAND_PASS, .index = item->index, .source = source};
    if (pull_start(member, &plan))
        source->pulls++;
    else
        member->pass.obstacle = STATUS_NO_MEMORY;
    return true;
}

static void take_items(struct source *source)
{
    struct page *page = &source->page;
    while (page->items.size) {
        struct item item;
        struct reader in = reader_of(page->items);
        get_fixed(&in, item);
        if (!take_item(source, &item))
            return;
        source->cursor = item.index;
        page->items = get_span(&in, in.left);
    }
    if (page->has_next) {
        source->cursor = page->next;
        ask_list(source, source->depth);
    } else {
        ask_next_range(source);
    }
}

struct source *source_start(struct member *member, uint32_t peer)
{
    struct source *source = calloc(1, sizeof(*source));
    if (!source)
        return NULL;
    source->member = member;
    source->peer = peer;
    if (member->self >= member->roster->peer_count)
        ask(source, SOURCE_GREETING, REQUEST_ROSTER, (struct bytes){0});
    else if (member->pass.catching_up || member->pass.thorough)
        ask_list(source, 0);
    else
        ask_summary(source, 0);
    return source;
}

bool source_advance(struct source *source)
{
    struct calls *calls = &source->member->calls;
    if (source->stage == SOURCE_ITEMS && source->strikes <= STRIKES_MAX)
        take_items(source);
    if (source->strikes > STRIKES_MAX || (source->call && call_is_late(calls, source->call))) {
        call_abandon(calls, &source->call);
        source->stage = SOURCE_FAILED;
    }
    return source->stage >= SOURCE_DONE && !source->pulls;
}

void source_give_up(struct source *source)
{
    call_abandon(&source->member->calls, &source->call);
    pulls_abort_for(source);
    source->stage = SOURCE_FAILED;
}

void source_free(struct source *source)
{
    call_abandon(&source->member->calls, &source->call);
    blob_drop(&source->reply);
    free(source);
}

void source_pull_ended(struct source *source, enum status status, bool shown)
{
    source->pulls--;
    source->strikes += !shown;
    if (status != STATUS_OK)
        source->member->pass.obstacle = status;
}
