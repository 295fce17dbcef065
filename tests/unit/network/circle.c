#include "tests/unit/network/circle.h"

#include <utlist.h>

#include "tests/unit/ensure.h"
#include "tests/unit/rosters.h"

#define GRACE_MS 5000

struct letter {
    unsigned from, to;
    uint32_t position; /* of `to`, in the sender's roster */
    enum lane lane;
    uint64_t id, due_ms;
    struct blob *request;
    struct letter *prev, *next;
};

struct circle circle;
static struct letter *letters;

static struct moment moment(void)
{
    return (struct moment){circle.now_ms, circle.now_ms};
}

static unsigned number_of(const struct seat *seat)
{
    return (unsigned)(seat - circle.seats);
}

static void io_send(void *context, uint32_t peer, enum lane lane, uint64_t id, struct blob *request)
{
    const struct seat *seat = context;
    struct letter *letter = malloc(sizeof(*letter));
    ENSURE(letter);
    unsigned to = (unsigned)(seat->invite.roster.peers[peer].name[1] - '0');
    uint64_t due_ms = circle.now_ms + circle.seats[to].delay_ms;
    *letter =
        (struct letter){number_of(seat), to, peer, lane, id, due_ms, blob_ref(request), NULL, NULL};
    DL_APPEND(letters, letter);
}

static uint64_t io_random(void *context)
{
    (void)context;
    return random_u64();
}

static void letter_free(struct letter *letter)
{
    blob_drop(&letter->request);
    free(letter);
}

static void io_hang_up(void *context)
{
    struct letter *letter = NULL;
    struct letter *next = NULL;
    // NOLINTBEGIN(clang-analyzer-*): the analyzer cannot follow the list
    DL_FOREACH_SAFE (letters, letter, next) {
        if (letter->from == number_of(context)) {
            DL_DELETE(letters, letter);
            letter_free(letter);
        }
    }
    // NOLINTEND(clang-analyzer-*)
}

static struct blob *encode(struct blob *signed_roster)
{
    struct buffer out = {0};
    invite_encode(&out, blob_bytes(signed_roster), &circle.access.seed);
    return blob_take(&out);
}

static enum status io_keep(void *context, const struct invite *invite)
{
    struct seat *seat = context;
    blob_drop(&seat->kept);
    seat->kept = encode(invite->signed_roster);
    return STATUS_OK;
}

static void io_tell(void *context, enum member_event event)
{
    (void)context;
    (void)event;
}

void circle_sign(void)
{
    struct buffer out = {0};
    circle.roster.number++;
    roster_encode(&out, &circle.roster, &circle.authority);
    blob_drop(&circle.signed_roster);
    circle.signed_roster = blob_take(&out);
}

void circle_open(unsigned k, unsigned n, unsigned listed)
{
    circle = (struct circle){.roster = numbered_roster(k, n, listed),
                             .authority = numbered_signer(AUTHORITY_NUMBER),
                             .access = numbered_signer(ACCESS_NUMBER),
                             .now_ms = 1};
    for (unsigned seat = 0; seat < SEATS_MAX; seat++)
        circle.seats[seat].key = numbered_signer(seat);
    circle_sign();
}

void circle_close(void)
{
    for (unsigned seat = 0; seat < SEATS_MAX; seat++) {
        circle_stop(seat);
        blob_drop(&circle.seats[seat].kept);
    }
    roster_free(&circle.roster);
    blob_drop(&circle.signed_roster);
}

void circle_start(unsigned number, struct store *store)
{
    struct seat *seat = &circle.seats[number];
    if (!seat->kept)
        seat->kept = encode(circle.signed_roster);
    ENSURE_OK(invite_decode(&seat->invite, blob_bytes(seat->kept)));
    seat->store = store;
    const struct member_options options = {
        .invite = &seat->invite,
        .key = &seat->key,
        .store = store,
        .grace_ms = GRACE_MS,
        .io = {seat, io_send, io_random, io_hang_up, io_keep, io_tell},
    };
    ENSURE_OK(member_new(&seat->member, &options, moment()));
}

void circle_stop(unsigned number)
{
    struct seat *seat = &circle.seats[number];
    member_free(seat->member);
    seat->member = NULL;
    invite_free(&seat->invite);
}

void circle_offer(unsigned seat)
{
    member_offer(circle.seats[seat].member, blob_bytes(circle.signed_roster), moment());
}

void circle_ask(unsigned seat, const struct public_key *caller, struct bytes request,
                struct buffer *reply)
{
    member_handle(circle.seats[seat].member, &(struct member_request){request, caller, 1}, moment(),
                  reply);
    ENSURE(reply->size > 0 && reply->size <= MESSAGE_SIZE_MAX);
}

/* A seat that is down says nothing. */
static void deliver(const struct letter *letter)
{
    const struct seat *from = &circle.seats[letter->from];
    if (!circle.seats[letter->to].member)
        return;
    struct buffer reply CLEANUP(buffer_free) = {0};
    circle_ask(letter->to, &from->key.public_key, blob_bytes(letter->request), &reply);
    circle.bytes_sent += blob_bytes(letter->request).size + reply.size;
    if (circle.seats[letter->to].tamper)
        circle.seats[letter->to].tamper(letter->from, blob_bytes(letter->request), &reply);
    member_receive(from->member, letter->position, letter->lane, letter->id, buffer_bytes(&reply),
                   moment());
}

static struct letter *next_letter(void)
{
    struct letter *next = letters;
    for (struct letter *letter = letters; letter; letter = letter->next)
        next = letter->due_ms < next->due_ms ? letter : next;
    return next;
}

static struct member *next_member(void)
{
    struct member *next = NULL;
    for (const struct seat *seat = circle.seats; seat < circle.seats + SEATS_MAX; seat++)
        if (seat->member && (!next || member_next_tick(seat->member) < member_next_tick(next)))
            next = seat->member;
    return next;
}

void circle_run(uint64_t duration_ms)
{
    uint64_t end_ms = circle.now_ms + duration_ms;
    for (;;) {
        struct letter *letter = next_letter();
        struct member *member = next_member();
        uint64_t tick_ms = member ? member_next_tick(member) : UINT64_MAX;
        bool delivers = letter && (letter->due_ms <= tick_ms || letter->due_ms <= circle.now_ms);
        uint64_t due_ms = delivers ? letter->due_ms : tick_ms;
        if (due_ms > end_ms)
            break;
        if (due_ms > circle.now_ms)
            circle.now_ms = due_ms;
        if (delivers) {
            DL_DELETE(letters, letter); // NOLINT(clang-analyzer-*): it is in the list
            deliver(letter);
            letter_free(letter);
        } else {
            member_tick(member, moment());
        }
    }
    circle.now_ms = end_ms;
}
