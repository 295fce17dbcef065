/* A member's life: starting afresh with each roster, and moving its parts along. */
#include <stdlib.h>
#include <string.h>

#include "dht/lineage.h"
#include "dht/repair/state.h"

#define HANG_UP_AFTER_MS 1000
#define RECOVER_MS 1000

void member_set_time(struct member *member, struct moment moment)
{
    if (moment.now_ms < member->moment.now_ms)
        moment.now_ms = member->moment.now_ms;
    member->moment = moment;
    member->calls.now_ms = moment.now_ms;
}

void member_tell(struct member *member, enum member_event event)
{
    member->options.io.tell(member->options.io.context, event);
}

bool member_is_due(struct member *member, uint64_t due_ms)
{
    if (due_ms > member->moment.now_ms)
        calls_wake_at(&member->calls, due_ms);
    return due_ms <= member->moment.now_ms;
}

struct retention member_retention(const struct member *member)
{
    return (struct retention){.store = member->store,
                              .now_ms = member->moment.wall_ms,
                              .grace_ms = member->options.grace_ms};
}

static void io_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    struct member *member = context;
    member->connected = true;
    member->hang_up_ms = member->moment.now_ms + HANG_UP_AFTER_MS;
    member->options.io.send(member->options.io.context, peer, lane, id, request);
}

static uint64_t io_random(void *context)
{
    const struct member_io *io = &((struct member *)context)->options.io;
    return io->random(io->context);
}

static struct blob *io_roster_lesson(void *context)
{
    return roster_request(((struct member *)context)->options.invite, OFFER_INVITE);
}

struct call *member_ask(struct member *member, uint32_t peer, uint8_t kind,
                        const struct hash *index, struct bytes body,
                        const struct listener *listener)
{
    struct buffer out = {0};
    header_write(&out, &(struct header){kind, member->roster->number, *index});
    put_raw(&out, body.data, body.size);
    struct blob *request CLEANUP(blob_drop) = blob_take(&out);
    return call_start(&member->calls, peer, LANE_METADATA, request, listener);
}

static void hang_up(struct member *member)
{
    if (member->connected)
        member->options.io.hang_up(member->options.io.context);
    member->connected = false;
}

static void close_roster(struct member *member)
{
    pulls_abort(member);
    pass_abort(member);
    hang_up(member);
    ledger_close(member);
    calls_free(&member->calls);
    member->calls = (struct calls){.last_id = member->calls.last_id,
                                   .next_tick_ms = member->moment.now_ms + RECOVER_MS};
    replica_free(member->replica);
    member->replica = NULL;
    free(member->marks);
    member->marks = NULL;
    member->open = false;
}

static uint32_t find_self(const struct member *member)
{
    const struct roster *roster = member->roster;
    for (uint32_t peer = 0; peer < roster_active_count(roster); peer++)
        if (public_key_equal(&roster->peers[peer].key, &member->options.key->public_key))
            return peer;
    return NO_PEER;
}

/* Only reads, so that it may run between the requests of a batch that has failed. */
static enum status read_notes(struct member *member)
{
    struct store_notes *notes = &member->notes;
    enum status status = member->store->methods->load_notes(member->store, notes);
    member->uneasy = status != STATUS_OK;
    TRY(status);
    /* One that was no holder in the generation before lacks nothing of that one. */
    uint64_t generation = member->roster->generation;
    if (member->self != NO_PEER && member->roster->peers[member->self].joining &&
        notes->complete_until && notes->complete_until < generation) {
        notes->complete_from = generation - 1;
        notes->complete_until = generation;
    }
    return STATUS_OK;
}

static enum status open_roster(struct member *member)
{
    uint64_t last_id = member->calls.last_id;
    member->opened_ms = member->moment.now_ms;
    member->self = find_self(member);
    member->standing.compared = false;
    member->standing.obstacle = STATUS_OK;
    TRY(calls_init(&member->calls, member->roster,
                   &(struct client_io){member, io_send, io_random, io_roster_lesson}));
    member->calls.last_id = last_id;
    member->calls.now_ms = member->moment.now_ms;
    member->replica =
        replica_new(member->roster, member->self, member->store, member->options.grace_ms);
    if (!member->replica)
        return STATUS_NO_MEMORY;
    replica_set_key(member->replica, member->options.key);
    TRY(read_notes(member));
    TRY(ledger_open(member));
    member->open = true;
    pass_schedule(member, 0);
    return STATUS_OK;
}

static enum status reopen(struct member *member)
{
    enum status status = open_roster(member);
    if (status != STATUS_OK)
        close_roster(member);
    return status;
}

enum status member_new(struct member **member, const struct member_options *options,
                       struct moment moment)
{
    struct member *made = calloc(1, sizeof(*made));
    if (!made)
        return STATUS_NO_MEMORY;
    *made = (struct member){.options = *options,
                            .store = options->store,
                            .roster = &options->invite->roster,
                            .moment = moment,
                            .pass.due_ms = UINT64_MAX};
    enum status status = reopen(made);
    if (status != STATUS_OK) {
        free(made);
        return status;
    }
    /* An operation may still count a vote that went with the lost store. By then all have ended. */
    if (!made->notes.complete_until)
        made->votes_from_ms = moment.now_ms + OPERATION_DEADLINE_MS;
    scrub_schedule(made);
    *member = made;
    return STATUS_OK;
}

void member_free(struct member *member)
{
    if (member)
        close_roster(member);
    free(member);
}

enum status member_adopt(struct member *member, struct invite *next)
{
    const struct member_io *io = &member->options.io;
    /* Once others have read it, it must not vote under the old roster, even after a crash. */
    enum status status = roster_may_follow(&next->roster, member->roster)
                             ? io->keep(io->context, next)
                             : STATUS_CONFLICT;
    if (status == STATUS_CONFLICT)
        member_tell(member, MEMBER_REFUSED_FORK);
    if (status != STATUS_OK) {
        invite_free(next);
        return status;
    }
    close_roster(member);
    invite_free(member->options.invite);
    *member->options.invite = *next;
    wipe(next, sizeof(*next));
    status = reopen(member);
    member_tell(member, MEMBER_ADOPTED);
    return status;
}

void member_offer(struct member *member, struct bytes signed_roster, struct moment moment)
{
    member_set_time(member, moment);
    struct invite next;
    if (invite_succeed(&next, member->options.invite, signed_roster, NULL) == STATUS_OK)
        (void)member_adopt(member, &next);
}

static void advance(struct member *member)
{
    if (member->uneasy)
        return;
    ledger_advance(member);
    pulls_advance(member);
    pass_advance(member);
    scrub_advance(member);
    if (member->connected && !member->pulls && !member->pass.running &&
        member_is_due(member, member->hang_up_ms)) {
        hang_up(member);
        calls_reset(&member->calls);
    }
}

void member_receive(struct member *member, uint32_t peer, enum lane lane, uint64_t id,
                    struct bytes reply, struct moment moment)
{
    member_set_time(member, moment);
    if (!member->open)
        return;
    struct invite next;
    enum status offered = offer_of_reply(reply, &next, member->options.invite);
    if (offered == STATUS_OK) {
        /* If it cannot keep the roster, the reply does not count as an answer either. */
        (void)member_adopt(member, &next);
        return;
    }
    if (offered == STATUS_NEWER_FORMAT)
        member_tell(member, MEMBER_REFUSED_NEWER);
    (void)calls_receive(&member->calls, peer, lane, id, reply);
    advance(member);
}

void member_link_up(struct member *member, uint32_t peer, enum lane lane, struct moment moment)
{
    member_set_time(member, moment);
    if (member->open)
        calls_link_up(&member->calls, peer, lane);
}

void member_link_down(struct member *member, uint32_t peer, enum lane lane, struct moment moment)
{
    member_set_time(member, moment);
    if (!member->open)
        return;
    calls_link_down(&member->calls, peer, lane);
    calls_wake_at(&member->calls, moment.now_ms);
}

uint64_t member_next_tick(const struct member *member)
{
    return member->calls.next_tick_ms;
}

void member_tick(struct member *member, struct moment moment)
{
    member_set_time(member, moment);
    member->calls.next_tick_ms = UINT64_MAX;
    if (!member->open && reopen(member) != STATUS_OK)
        return;
    if (member->uneasy && read_notes(member) != STATUS_OK)
        calls_wake_at(&member->calls, moment.now_ms + RECOVER_MS);
    calls_mark_overdue(&member->calls, moment.now_ms);
    advance(member);
}

void member_undo(struct member *member, enum status cause, struct moment moment)
{
    member_set_time(member, moment);
    if (!member->open)
        return;
    pulls_abort(member);
    pass_abort(member);
    ledger_reset(member, RECOVER_MS);
    if (member->marks)
        memset(member->marks, 0, MARKS * sizeof(*member->marks));
    member->standing.obstacle = cause;
    (void)read_notes(member);
    pass_schedule(member, RECOVER_MS);
}

unsigned member_sweep(struct member *member, uint64_t wall_ms, unsigned limit)
{
    return member->open ? replica_sweep(member->replica, wall_ms, limit) : 0;
}

struct standing member_standing(struct member *member)
{
    struct standing standing = member->standing;
    standing.roster_number = member->roster->number;
    standing.caught_up = member->open && member->self != NO_PEER && tenure_complete(member, false);
    standing.scrubbing = member->scrub.running;
    standing.permille = pass_permille(member);
    standing.sources_done = member->pass.running ? member->pass.done : 0;
    standing.source_count = member->pass.running ? member->pass.count : 0;
    (void)member->store->methods->space(member->store, &standing.used_bytes, &standing.free_bytes);
    return standing;
}
