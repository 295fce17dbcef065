#include "tests/sim/peer_lies.h"

#include <string.h>

#include "tests/sim/forger.h"
#include "tests/sim/named_entry.h"

static void row_write(struct buffer *out, const struct record *committed,
                      const struct record *accepted, const struct proof *prepare)
{
    if (!committed && !accepted && !prepare)
        return;
    put_u8(out, FORMAT_VERSION);
    optional_record_write(out, committed);
    optional_record_write(out, accepted);
    put_u8(out, prepare != NULL);
    if (prepare)
        proof_write(out, prepare);
}

static void invent_rows(struct buffer rows[SHARED_ROWS], const struct lie *lie, unsigned entry)
{
    const struct dossier *dossier = &dossiers[entry];
    struct forgery forgery CLEANUP(forgery_free) = {0};
    struct record *shown[TIER_COUNT];
    unsigned remembered = (unsigned)(lie->whim % (dossier->record_count + 1));
    archive_state(dossier, lie->tactic == TACTIC_ROLLBACK ? remembered : dossier->record_count,
                  shown);
    bool forged = lie->tactic == TACTIC_FORGE && forgery_make(&forgery, entry);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        bool revives = lie->tactic == TACTIC_REVIVE;
        bool promises = revives && dossier->has_prepare && dossier->prepare.tier == tier;
        row_write(&rows[tier], forged ? forgery.records[tier] : shown[tier],
                  revives ? archive_pick(dossier, tier, false) : NULL,
                  promises ? &dossier->prepare : NULL);
    }
}

static void lie_rows(struct buffer *out, const struct lie *lie, const struct hash *index)
{
    struct buffer rows[SHARED_ROWS] = {0};
    unsigned entry = world_entry_of(index);
    bool absent = lie->tactic == TACTIC_ABSENT || lie->tactic == TACTIC_ECHO;
    tally(absent ? TALLY_LIE_NO_ROWS : TALLY_LIE_ROWS);
    if (!absent && entry < ENTRIES_MAX)
        invent_rows(rows, lie, entry);
    else if (!absent)
        (void)buffer_assign(
            &rows[NAMED_TIER],
            named_entry_row(lie->tactic == TACTIC_ROLLBACK ? NAMED_OLD : NAMED_FORGED));
    struct rows reply = {.vouches_previous = true, .vouches_present = true};
    for (unsigned row = 0; row < SHARED_ROWS; row++)
        reply.rows[row] = buffer_bytes(&rows[row]);
    rows_encode(out, &reply);
    for (unsigned row = 0; row < SHARED_ROWS; row++)
        buffer_free(&rows[row]);
}

/* Nothing at all; or one entry, real or not, with a digest that nobody has. */
static void lie_list(struct buffer *out, const struct lie *lie, const struct hash *first)
{
    struct item item = {.index = *first};
    random_fill(&item.digest, sizeof(item.digest));
    const struct hash *real = lie->whim % 2 ? named_entry_index() : &world.plots[0].index;
    if (memcmp(real, first, sizeof(*first)) >= 0 && lie->tactic != TACTIC_MISSING)
        item.index = *real;
    bool empty = lie->tactic == TACTIC_ABSENT || lie->tactic == TACTIC_ECHO;
    tally(empty ? TALLY_LIE_NO_LIST : TALLY_LIE_LIST);
    /* With this tactic it never ends; half the time it does not even move on. */
    struct page page = {empty ? (struct bytes){0} : BYTES_OF(item), lie->tactic == TACTIC_BEHIND,
                        item.index};
    if (lie->whim % 4 < 2)
        page.next.bytes[sizeof(page.next) - 1]++;
    page_encode(out, &page);
}

static void lie_summary(struct buffer *out, const struct lie *lie)
{
    bool same = lie->tactic == TACTIC_ABSENT || lie->tactic == TACTIC_ECHO;
    put_u8(out, same ? REPLY_DONE : REPLY_SUMMARY);
    for (unsigned part = 0; !same && part < SUMMARY_WIDTH; part++)
        put_u64(out, dice_u64());
}

struct blob *peer_lie_tell(const struct lie *lie, struct bytes request)
{
    struct reader in = reader_of(request);
    struct header header;
    header_read(&in, &header);
    struct buffer out = {0};
    if (header.kind == REQUEST_ROSTER)
        return NULL;
    if (lie->tactic == TACTIC_REFUSE && lie->whim % 2)
        put_u8(&out, REPLY_STALE);
    else if (lie->tactic == TACTIC_REFUSE)
        replica_reply_failure(&out, STATUS_CATCHING_UP);
    else if (header.kind == REQUEST_ROWS)
        lie_rows(&out, lie, &header.index);
    else if (header.kind == REQUEST_LIST)
        lie_list(&out, lie, &header.index);
    else
        lie_summary(&out, lie);
    return blob_take(&out);
}
