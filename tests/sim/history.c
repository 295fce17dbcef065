#include "tests/sim/history.h"

#define WRITES_MAX 32768

struct chain {
    unsigned length, floor;
    struct write *links[WRITES_MAX];
};

static struct write writes[WRITES_MAX];
static unsigned write_count;
static struct chain chains[ENTRIES_MAX][TIER_COUNT];

void history_close(void)
{
    while (write_count)
        blob_drop(&writes[--write_count].payload);
    for (unsigned entry = 0; entry < ENTRIES_MAX; entry++)
        for (unsigned tier = 0; tier < TIER_COUNT; tier++)
            chains[entry][tier].length = chains[entry][tier].floor = 0;
}

static unsigned depth_of(const struct write *write)
{
    return write ? write->depth : 0;
}

struct write *history_identify(const struct record *record)
{
    for (unsigned i = write_count; record && i-- > 0;) {
        const struct content *content = &writes[i].content;
        if (bytes_equal(content->payload, record->content.payload) &&
            public_key_equal(&content->delegate, &record->content.delegate) &&
            hash_equal(&content->root, &record->content.root) &&
            content->deleted == record->content.deleted)
            return &writes[i];
    }
    return NULL;
}

const struct write *history_head(unsigned entry, enum tier tier)
{
    const struct chain *chain = &chains[entry][tier];
    return chain->floor ? chain->links[chain->floor - 1] : NULL;
}

const struct write *history_write(unsigned number)
{
    return number < write_count ? &writes[number] : NULL;
}

static struct write *write_add(const struct ticket *ticket, enum tier tier, struct write *base,
                               const struct content *content)
{
    REQUIRE(write_count < WRITES_MAX);
    struct write *write = &writes[write_count];
    *write = (struct write){.number = write_count++,
                            .entry = ticket->entry,
                            .tier = tier,
                            .user = ticket->user,
                            .base = base,
                            .depth = depth_of(base) + 1,
                            .update = tier == TIER_VALUE ? ticket->update : 0,
                            .payload = blob_copy(content->payload),
                            .content = *content,
                            .tree = tier == TIER_VALUE ? ticket->tree : NULL,
                            .written_ms = ticket->written_ms,
                            .standing = rights_standing(ticket->entry, ticket->user)};
    write->content.payload = blob_bytes(write->payload);
    TRACE("    w%u is version %u of tier %u", write->number, write->depth, tier);
    return write;
}

void history_begin(struct ticket *ticket, const struct job *job)
{
    if (!job->entry)
        return;
    ticket->doubt = job->entry->doubt;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        ticket->floors[tier] = chains[ticket->entry][tier].floor;
        ticket->seen[tier] = history_identify(job->entry->records[tier]);
        if (job->kind == JOB_CREATE && !history_identify(job->records[tier]))
            write_add(ticket, tier, NULL, &job->records[tier]->content);
    }
    if (job->kind == JOB_PUT)
        ticket->write = write_add(ticket, job->tier, ticket->seen[job->tier], &job->content);
}

static void check_entitled(const struct write *write)
{
    unsigned right = write->tier == TIER_VALUE ? RIGHT_WRITE : RIGHT_ADMIN;
    if ((write->tier == TIER_CHARTER && write->user != USER_OWNER) ||
        rights_lacked_since(&write->standing, right))
        report_violation(CHECK_AUTHORISED, "w%u took effect, but the %s had no right to make it",
                         write->number, user_name(write->user));
}

static void take_effect(struct write *write)
{
    if (!write || write->outcome == OUTCOME_EFFECTIVE)
        return;
    take_effect(write->base);
    if (write->outcome == OUTCOME_VOID)
        report_violation(CHECK_REFUSAL, "w%u was refused, but took effect", write->number);
    check_entitled(write);
    struct chain *chain = &chains[write->entry][write->tier];
    if (write->depth <= chain->length)
        report_violation(CHECK_LINEARIZABLE, "w%u and w%u both replaced the same version",
                         chain->links[write->depth - 1]->number, write->number);
    for (const struct write *old = write->base; old; old = old->base) {
        if (write->update && old->update == write->update)
            report_violation(CHECK_ONCE, "w%u repeats w%u", write->number, old->number);
        if (old->content.deleted)
            report_violation(CHECK_LINEARIZABLE, "w%u follows a delete", write->number);
    }
    write->outcome = OUTCOME_EFFECTIVE;
    chain->links[write->depth - 1] = write;
    chain->length = write->depth;
}

static void declare_void(struct write *write)
{
    if (write->outcome == OUTCOME_EFFECTIVE)
        report_violation(CHECK_REFUSAL, "w%u took effect, but was refused", write->number);
    write->outcome = OUTCOME_VOID;
}

/* What must hold of a handle after any job, however many peers lie. */
static struct write *inspect(const struct ticket *ticket, const struct record *record,
                             enum tier tier)
{
    struct write *write = history_identify(record);
    if (record && (!write || write->entry != ticket->entry || write->tier != tier)) {
        report_violation(CHECK_AUTHORISED, "tier %u of e%u holds what no rightful user wrote there",
                         tier, ticket->entry);
        return NULL;
    }
    if (record && record->version != write->depth)
        report_violation(CHECK_ONCE, "w%u was made as version %u, but is version %u", write->number,
                         write->depth, (unsigned)record->version);
    if (depth_of(write) < depth_of(ticket->seen[tier]))
        report_violation(CHECK_MONOTONIC, "a handle went from version %u of tier %u back to %u",
                         depth_of(ticket->seen[tier]), tier, depth_of(write));
    return write;
}

/* The job's result says that `write` was the newest at some moment while it ran. */
static void observe(const struct ticket *ticket, enum tier tier, const struct write *write)
{
    struct chain *chain = &chains[ticket->entry][tier];
    if (depth_of(write) > chain->floor)
        chain->floor = depth_of(write);
    if (depth_of(write) >= ticket->floors[tier])
        return;
    if (world_is_consistent())
        report_violation(
            world.healed ? CHECK_DURABLE : CHECK_LINEARIZABLE,
            "a job ended on version %u of tier %u, though %u was known before it began",
            depth_of(write), tier, ticket->floors[tier]);
    else if (world.settings.regime == REGIME_MAJORITY && write && !ticket->seen[tier])
        tally(TALLY_ROLLED_BACK);
}

static void get_ended(const struct ticket *ticket, const struct job *job, struct write *const *now)
{
    enum status status = job->status;
    if (status != STATUS_OK && status != STATUS_NOT_FOUND && status != STATUS_DELETED)
        return;
    /* A get that has stalled says that a later value may have been acknowledged. */
    for (unsigned tier = 0; tier < (job->entry->is_stalled ? TIER_VALUE : TIER_COUNT); tier++)
        observe(ticket, tier, now[tier]);
    const struct write *value = now[TIER_VALUE];
    if ((status == STATUS_NOT_FOUND) != !value ||
        (status == STATUS_DELETED) != (value && value->content.deleted))
        report_violation(CHECK_LINEARIZABLE, "a get's status belies its records");
}

static void update_ended(struct ticket *ticket, const struct job *job, struct write *const *now)
{
    struct write *write = ticket->write;
    enum tier tier = write->tier;
    const struct doubt *doubt = &job->entry->doubt;
    bool decided = job->status == STATUS_OK || job->status == STATUS_CONFLICT;
    ticket->left_in_doubt =
        !decided && doubt->open &&
        (job->kind == JOB_RESOLVE || doubt->change.id != ticket->doubt.change.id);
    write->abandoned |= ticket->left_in_doubt;
    if (decided)
        observe(ticket, tier, now[tier]);
    if (!world_is_consistent())
        return;
    if (job->status == STATUS_OK) {
        take_effect(write);
        if (depth_of(now[tier]) < write->depth)
            report_violation(CHECK_LINEARIZABLE, "w%u succeeded, but its handle lacks it",
                             write->number);
    } else if (!ticket->left_in_doubt && job->status != STATUS_UNCERTAIN) {
        declare_void(write);
    }
    bool changed = now[tier] != write->base || (tier && now[tier - 1] != ticket->seen[tier - 1]);
    bool lapsed = job->not_after_ms && timeline_now() > job->not_after_ms;
    if (job->kind == JOB_PUT && job->status == STATUS_CONFLICT && !changed && !lapsed)
        report_violation(CHECK_LINEARIZABLE, "w%u met a conflict with nothing", write->number);
}

void history_end(struct ticket *ticket, const struct job *job)
{
    if (!job->entry)
        return;
    struct write *now[TIER_COUNT];
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        now[tier] = inspect(ticket, job->entry->records[tier], tier);
        if (!now[tier] || !world_is_consistent())
            continue;
        if (now[tier]->outcome == OUTCOME_UNKNOWN && now[tier]->abandoned)
            tally(TALLY_LATE_EFFECT);
        take_effect(now[tier]);
    }
    if (job->kind == JOB_GET)
        get_ended(ticket, job, now);
    if (job->kind == JOB_PUT || job->kind == JOB_RESOLVE)
        update_ended(ticket, job, now);
    if (job->kind == JOB_RESTAMP && job->status == STATUS_OK)
        observe(ticket, job->tier, now[job->tier]);
    /* A create promises only that the first versions, or later ones, are there from now on. */
    for (unsigned tier = 0; job->kind == JOB_CREATE && tier < TIER_COUNT; tier++)
        if (job->status == STATUS_OK && !chains[ticket->entry][tier].floor)
            observe(ticket, tier, now[tier]);
}
