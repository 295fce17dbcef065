#include "dht/named/ticket.h"

#include <string.h>

#define VOTE_SIZE (1 + sizeof(struct signature))
#define STATEMENT_MAX 256

/* Rounds rise one at a time, each at the price of a ticket, so nobody can use them up. */
struct rounds rounds_after(const struct ticket *rival, unsigned rights)
{
    struct rounds rounds = {0};
    for (unsigned role = 0; rival->kind && role <= role_of(rights); role++)
        rounds.of_role[role] = rival->motion.rounds.of_role[role];
    rounds.of_role[role_of(rights)]++;
    return rounds;
}

static struct hash statement_digest(const char *tag, const struct venue *venue,
                                    const struct motion *motion, unsigned detail)
{
    uint8_t room[STATEMENT_MAX];
    struct buffer out = {.data = room, .capacity = sizeof(room)};
    put_fixed(&out, venue->network);
    put_fixed(&out, venue->index);
    put_u64(&out, venue->generation);
    motion_write(&out, motion);
    put_u16(&out, (uint16_t)detail);
    return hash_tagged(tag, buffer_bytes(&out));
}

struct hash vote_digest(const struct venue *venue, enum ticket_kind kind,
                        const struct motion *motion)
{
    return statement_digest("krac named vote", venue, motion, kind);
}

struct hash bid_digest(const struct venue *venue, const struct motion *motion, unsigned author,
                       bool insists)
{
    return statement_digest("krac named bid", venue, motion, author << 1 | insists);
}

void ticket_write(struct buffer *out, const struct ticket *ticket)
{
    put_u8(out, (uint8_t)ticket->kind);
    if (!ticket->kind)
        return;
    put_u64(out, ticket->generation);
    motion_write(out, &ticket->motion);
    put_fixed(out, ticket->unlock);
    put_bytes(out, ticket->votes);
}

void ticket_read(struct reader *in, struct ticket *ticket)
{
    *ticket = (struct ticket){0};
    uint8_t kind = get_u8(in);
    if (!reader_require(in, kind <= TICKET_ACCEPTED) || !kind)
        return;
    ticket->kind = kind;
    ticket->generation = get_u64(in);
    motion_read(in, &ticket->motion);
    get_fixed(in, ticket->unlock);
    ticket->votes = get_bytes(in, REPLICAS_MAX * VOTE_SIZE);
    reader_require(in, ticket->votes.size % VOTE_SIZE == 0);
}

/* Every vote must be sound, so that whoever keeps the ticket keeps nothing unchecked. */
static bool has_votes(const struct ticket *ticket, const struct venue *venue, unsigned needed)
{
    if (ticket->generation != venue->generation || ticket->votes.size < needed * VOTE_SIZE)
        return false;
    struct hash digest = vote_digest(venue, ticket->kind, &ticket->motion);
    uint64_t voted = 0;
    for (struct reader in = reader_of(ticket->votes); in.left;) {
        unsigned seat = get_u8(&in);
        struct signature signature;
        get_fixed(&in, signature);
        if (seat >= venue->n || voted >> seat & 1 ||
            !verify_digest(&venue->holders[venue->positions[seat]], &digest, &signature))
            return false;
        voted |= UINT64_C(1) << seat;
    }
    return true;
}

bool ticket_authorises(const struct ticket *ticket, const struct venue *venue)
{
    return ticket->kind && has_votes(ticket, venue, venue->k + 1);
}

bool ticket_may_prepare(const struct ticket *ticket, const struct venue *venue)
{
    return ticket->kind == TICKET_ENDORSED && ticket_authorises(ticket, venue);
}

bool ticket_may_be_accepted(const struct ticket *ticket, const struct venue *venue)
{
    struct hash lock = lock_of(&ticket->unlock);
    return hash_equal(&lock, &ticket->motion.lock) && ticket_may_prepare(ticket, venue);
}

bool ticket_commits(const struct ticket *ticket, const struct venue *venue)
{
    if (ticket->kind == TICKET_FIRST)
        return has_votes(ticket, venue, venue->n);
    return ticket->kind == TICKET_ACCEPTED && has_votes(ticket, venue, venue->n - venue->k);
}

unsigned ticket_voters_left(const struct ticket *ticket, const struct venue *then,
                            const struct venue *now)
{
    unsigned left = 0;
    for (size_t at = 0; at < ticket->votes.size; at += VOTE_SIZE)
        for (unsigned i = 0; i < now->n; i++)
            left += public_key_equal(&then->holders[then->positions[ticket->votes.data[at]]],
                                     &now->holders[i]);
    return left;
}

bool ticket_outranks(const struct ticket *ticket, const struct ticket *other)
{
    return ticket->kind && (!other->kind || motion_compare(&ticket->motion, &other->motion) > 0);
}

bool ticket_threatens(const struct ticket *ticket, const struct named_record *record,
                      const struct ticket *certificate)
{
    const struct motion *motion = &ticket->motion;
    if (!ticket->kind)
        return false;
    if (motion->version == record->version)
        return !motion_is_for(motion, record) && ticket_outranks(ticket, certificate);
    return motion->version == record->version + 1 && !hash_equal(&motion->base, &record->id);
}

enum status kept_ticket_set(struct kept_ticket *kept, const struct ticket *ticket)
{
    struct kept_ticket made = {.ticket = *ticket};
    enum status status = buffer_assign(&made.votes, ticket->votes);
    made.ticket.votes = buffer_bytes(&made.votes);
    kept_ticket_free(status == STATUS_OK ? kept : &made);
    if (status == STATUS_OK)
        *kept = made;
    return status;
}

void kept_ticket_start(struct kept_ticket *kept, const struct venue *venue, enum ticket_kind kind,
                       const struct motion *motion)
{
    struct ticket ticket = {.kind = kind, .generation = venue->generation, .motion = *motion};
    kept_ticket_free(kept);
    kept->ticket = ticket;
}

bool kept_ticket_add(struct kept_ticket *kept, const struct venue *venue, unsigned position,
                     const struct signature *signature)
{
    struct hash digest = vote_digest(venue, kept->ticket.kind, &kept->ticket.motion);
    uint8_t *vote = verify_digest(&venue->holders[position], &digest, signature)
                        ? buffer_extend(&kept->votes, VOTE_SIZE)
                        : NULL;
    if (!vote)
        return false;
    vote[0] = venue->seats[position];
    memcpy(vote + 1, signature, sizeof(*signature));
    kept->ticket.votes = buffer_bytes(&kept->votes);
    return true;
}

void kept_ticket_free(struct kept_ticket *kept)
{
    buffer_free(&kept->votes);
    kept->ticket = (struct ticket){0};
}
