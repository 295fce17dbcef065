#include "tests/sim/liar.h"

#include "tests/sim/device.h"
#include "tests/sim/forger.h"
#include "tests/sim/peer_lies.h"
#include "tests/sim/progress.h"

/* One request, and the lie that answers it. */
struct answer {
    struct host *host;
    const struct caller *caller;
    struct bytes message;
    struct request request;
    unsigned entry;
    struct lie lie;
    struct reply reply; /* borrows its records */
    struct forgery forgery;
};

static liar_script *script;
static uint64_t plot;

void liars_open(void)
{
    script = NULL;
    plot = dice_u64();
}

void liars_follow(liar_script *new_script)
{
    script = new_script;
}

static struct lie choose(const struct answer *answer)
{
    const struct settings *settings = &world.settings;
    struct hash digest = hash_of(answer->message);
    struct reader in = reader_of(BYTES_OF(digest));
    uint64_t whim = dice_one_in(8) ? dice_u64() : get_u64(&in) ^ plot ^ timeline_now() >> 8;
    struct lie lie = {.whim = dice_mix(whim)};
    if (dice_mix(whim + 1) % 100 < settings->lie_percent)
        for (uint64_t i = 2; !lie.tactic || !(settings->tactics >> lie.tactic & 1); i++)
            lie.tactic = (enum tactic)(dice_mix(whim + i) % TACTIC_COUNT);
    if (settings->stalling && dice_mix(whim - 1) % 4)
        lie.delay_ms = REPLY_DEADLINE_MS - 2 * settings->latency_ms - dice_between(1, 100);
    return lie;
}

static bool wants_state(const struct answer *answer)
{
    return answer->request.kind == REQUEST_GET || answer->request.kind == REQUEST_PREPARE;
}

/* A promise counts only if it comes with the records that the prepare was signed under. */
static void show_mandate(struct answer *answer)
{
    struct proof above = answer->request.prepare;
    struct record **shown = answer->reply.committed;
    while (answer->request.kind == REQUEST_PREPARE && above.tier-- > 0) {
        struct hash id = proof_id(&above);
        struct record *record = archive_find(&dossiers[answer->entry], &id, true);
        if (record_compare(record, shown[above.tier]) > 0)
            shown[above.tier] = record;
    }
}

static void lie_echo(struct answer *answer)
{
    tally(TALLY_LIE_ECHO);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        answer->reply.committed[tier] =
            archive_find(&dossiers[answer->entry], &answer->request.known[tier], true);
    show_mandate(answer);
}

static void lie_rollback(struct answer *answer)
{
    const struct dossier *dossier = &dossiers[answer->entry];
    struct record **shown = answer->reply.committed;
    archive_state(dossier, dossier->record_count, shown);
    bool deleted = shown[TIER_VALUE] && shown[TIER_VALUE]->content.deleted;
    archive_state(dossier, (unsigned)(answer->lie.whim % (dossier->record_count + 1)), shown);
    if (wants_state(answer) && shown[TIER_VALUE])
        tally(deleted && !shown[TIER_VALUE]->content.deleted ? TALLY_LIE_UNDELETE
                                                             : TALLY_LIE_ROLLBACK);
    show_mandate(answer);
}

static void lie_absent(struct answer *answer)
{
    if (wants_state(answer))
        tally(TALLY_LIE_ABSENT);
}

static void lie_revive(struct answer *answer)
{
    const struct dossier *dossier = &dossiers[answer->entry];
    if (answer->request.kind != REQUEST_PREPARE) {
        archive_state(dossier, dossier->record_count, answer->reply.committed);
        return;
    }
    show_mandate(answer);
    answer->reply.accepted = archive_pick(dossier, answer->request.prepare.tier, false);
    if (answer->reply.accepted)
        tally(TALLY_LIE_REVIVE);
}

static void lie_forge(struct answer *answer)
{
    struct forgery *forgery = &answer->forgery;
    struct reply *reply = &answer->reply;
    if (answer->request.kind > REQUEST_ACCEPT || !forgery_make(forgery, answer->entry))
        return;
    tally(TALLY_LIE_FORGE);
    reply->kind = REPLY_STATE;
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        reply->committed[tier] = forgery->records[tier];
    if (answer->request.kind == REQUEST_GET || dice_one_in(2))
        return;
    reply->committed[forgery->tier] = NULL;
    reply->accepted = forgery->proposal;
    reply->has_prepare = forgery->has_prepare && dice_one_in(2);
    reply->prepare = forgery->prepare;
}

static void lie_refuse(struct answer *answer)
{
    static const enum status causes[] = {STATUS_IO, STATUS_NO_SPACE, STATUS_FORGED, STATUS_DAMAGED};
    const struct dossier *dossier = &dossiers[answer->entry];
    struct reply *reply = &answer->reply;
    tally(TALLY_LIE_REFUSE);
    reply->kind = dice_one_in(2) ? REPLY_FAILED : REPLY_STATE;
    reply->cause = causes[dice_below(COUNT(causes))];
    if (world.settings.churn && dice_one_in(2))
        reply->cause = STATUS_CATCHING_UP;
    archive_state(dossier, dossier->record_count, reply->committed);
    reply->accepted = answer->request.proposal;
    reply->has_prepare = dossier->has_prepare;
    reply->prepare = dossier->prepare;
}

static void lie_behind(struct answer *answer)
{
    tally(TALLY_LIE_BEHIND);
    answer->reply.kind = REPLY_BEHIND;
}

/* Asks for a block that exists, which the client will copy again and again, or one that does not.
 */
static void lie_missing(struct answer *answer)
{
    if (answer->request.kind == REQUEST_PUT_BLOCKS)
        return;
    tally(TALLY_LIE_MISSING);
    const struct record *value = archive_pick(&dossiers[answer->entry], TIER_VALUE, true);
    answer->reply.kind = REPLY_MISSING;
    answer->reply.missing.count = 1;
    if (value && answer->lie.whim % 2)
        answer->reply.missing.hashes[0] = value->content.root;
}

static struct blob *tell_truth(struct answer *answer)
{
    struct blob *reply = host_handle(answer->host, answer->caller, answer->message);
    memory_store_commit(answer->host->store);
    return reply;
}

static struct blob *garble(struct answer *answer)
{
    struct blob *truth CLEANUP(blob_drop) = tell_truth(answer);
    struct bytes bytes = blob_bytes(truth);
    struct buffer out = {0};
    put_raw(&out, bytes.data, bytes.size);
    REQUIRE(!out.failed);
    bool blocks = answer->request.kind == REQUEST_GET_BLOCKS;
    tally(blocks ? TALLY_LIE_CORRUPT : TALLY_LIE_GARBLE);
    if (!blocks && dice_one_in(4))
        out.size = dice_below((unsigned)out.size);
    else
        out.data[dice_below((unsigned)out.size)] ^= (uint8_t)(1U << dice_below(8));
    return blob_take(&out);
}

static struct blob *invent(struct answer *answer)
{
    static void (*const lies[TACTIC_COUNT])(struct answer *) = {
        [TACTIC_ECHO] = lie_echo,     [TACTIC_ROLLBACK] = lie_rollback,
        [TACTIC_ABSENT] = lie_absent, [TACTIC_REVIVE] = lie_revive,
        [TACTIC_FORGE] = lie_forge,   [TACTIC_REFUSE] = lie_refuse,
        [TACTIC_BEHIND] = lie_behind, [TACTIC_MISSING] = lie_missing,
    };
    struct reply *reply = &answer->reply;
    reply->kind = wants_state(answer) ? REPLY_STATE : REPLY_DONE;
    if (answer->request.kind == REQUEST_GET_BLOCKS) {
        reply->kind = REPLY_BLOCKS;
        reply->blocks.count = answer->request.wanted.count;
    } else if (answer->request.kind == REQUEST_SPACE) {
        reply->kind = REPLY_SPACE;
        reply->free_bytes = answer->lie.whim % 2 ? UINT64_MAX : 0;
    }
    lies[answer->lie.tactic](answer);
    struct buffer out = {0};
    reply_encode(&out, reply, answer->request.known);
    forgery_free(&answer->forgery);
    return blob_take(&out);
}

void liar_receive(struct host *host, const struct caller *caller, struct blob *message)
{
    struct answer answer = {.host = host, .caller = caller, .message = blob_bytes(message)};
    bool from_peer = message_kind(answer.message) >= REQUEST_ROSTER;
    REQUIRE(from_peer || request_decode(&answer.request, answer.message) == STATUS_OK);
    answer.entry = world_entry_of(&answer.request.index);
    answer.lie = script ? script(host, &answer.request) : choose(&answer);

    struct blob *reply CLEANUP(blob_drop) = NULL;
    if (answer.lie.tactic == TACTIC_HONEST)
        reply = tell_truth(&answer);
    else if (answer.lie.tactic == TACTIC_GARBLE)
        reply = garble(&answer);
    else if (answer.lie.tactic != TACTIC_SILENT && from_peer)
        reply = peer_lie_tell(&answer.lie, answer.message);
    else if (answer.lie.tactic != TACTIC_SILENT)
        reply = invent(&answer);
    if (!reply && answer.lie.tactic != TACTIC_SILENT)
        reply = tell_truth(&answer);
    request_free(&answer.request);
    if (!caller->link)
        return;

    if (!reply || answer.lie.delay_ms)
        tally(reply ? TALLY_LIE_STALL : TALLY_LIE_SILENT);
    /* Lasting silence costs a client one deadline, but silence after each answer costs many. */
    if (reply ? answer.lie.delay_ms : caller->link->answered)
        progress_note_stall();
    caller->link->answered = reply != NULL;
    if (reply)
        link_reply(caller, reply, answer.lie.delay_ms);
}
