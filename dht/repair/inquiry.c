#include "dht/repair/inquiry.h"

#include <stdlib.h>

/* For the answers of all inquiries together. One answer may fill a message. */
#define ACCOUNT_BYTES_MAX (16 * MIB)

struct informant {
    struct inquiry *inquiry;
    uint32_t peer;
    struct call *call;
    bool damaged; /* it says that its own rows are */
};

void inquiry_forget(struct inquiry *inquiry)
{
    for (unsigned i = 0; i < inquiry->count; i++) {
        call_abandon(&inquiry->member->calls, &inquiry->informants[i].call);
        account_free(&inquiry->accounts[i]);
    }
    free(inquiry->accounts);
    free(inquiry->informants);
    inquiry->accounts = NULL;
    inquiry->informants = NULL;
    inquiry->count = 0;
    inquiry->member->account_bytes -= inquiry->bytes;
    inquiry->bytes = 0;
}

static void hear(void *context, struct bytes reply)
{
    struct informant *informant = context;
    struct inquiry *inquiry = informant->inquiry;
    struct member *member = inquiry->member;
    struct account *account = &inquiry->accounts[informant - inquiry->informants];
    informant->call = NULL;
    informant->damaged = reply_failure(reply) == STATUS_DAMAGED;
    if (reply_failure(reply) != STATUS_OK)
        return;
    if (member->account_bytes + reply.size > ACCOUNT_BYTES_MAX && !inquiry->first) {
        inquiry->crowded_out = true;
        return;
    }
    member->account_bytes += reply.size;
    inquiry->bytes += reply.size;
    enum status status =
        account_read(account, reply, inquiry->previous, &member->calls.network, &inquiry->index);
    if (status != STATUS_OK)
        account_free(account);
    member->standing.lies_heard += status == STATUS_FORGED;
    if (informant->peer == inquiry->lister)
        inquiry->shown = !account_is_empty(account);
}

bool inquiry_ask(struct inquiry *inquiry, bool previous)
{
    struct member *member = inquiry->member;
    const struct hash *index = &inquiry->index;
    inquiry_forget(inquiry);
    inquiry->crowded_out = false;
    struct tie tie;
    tie_find(&tie, member, index);
    bool may_vote = tenure_may_vote(member, &tie, index);
    inquiry->damaged = entry_check_rows(member->store, index) == STATUS_DAMAGED;
    inquiry->previous =
        previous || (tenure_pulls_from_previous(member) &&
                     (member->roster->salvaging || (!may_vote && !inquiry->damaged)));
    inquiry->self_counts =
        !inquiry->damaged &&
        (inquiry->previous ? tie.held && tenure_complete(member, true) : may_vote);
    unsigned n = inquiry->previous ? member->roster->previous_n : member->roster->n;
    inquiry->informants = calloc(n, sizeof(*inquiry->informants));
    inquiry->accounts = calloc(n, sizeof(*inquiry->accounts));
    if (!inquiry->informants || !inquiry->accounts)
        return false;
    for (unsigned i = 0; i < n; i++) {
        uint32_t peer = inquiry->previous ? tie.previous[i] : tie.holders[i];
        if (peer == member->self)
            continue;
        struct informant *informant = &inquiry->informants[inquiry->count++];
        *informant = (struct informant){.inquiry = inquiry, .peer = peer};
        informant->call = member_ask(member, peer, REQUEST_ROWS, index, (struct bytes){0},
                                     &(struct listener){hear, informant, NULL});
        if (!informant->call)
            return false;
    }
    /* It may be over already, if there is nobody to wait for. */
    calls_wake_at(&member->calls, member->moment.now_ms);
    return true;
}

enum status inquiry_advance(struct inquiry *inquiry)
{
    struct calls *calls = &inquiry->member->calls;
    if (inquiry->crowded_out) {
        inquiry_forget(inquiry);
        bool has_room = inquiry->first || inquiry->member->account_bytes < ACCOUNT_BYTES_MAX / 4;
        return has_room && !inquiry_ask(inquiry, inquiry->previous) ? STATUS_NO_MEMORY
                                                                    : STATUS_BUSY;
    }
    for (unsigned i = 0; i < inquiry->count; i++)
        if (inquiry->informants[i].call && !call_is_late(calls, inquiry->informants[i].call))
            return STATUS_BUSY;
    for (unsigned i = 0; i < inquiry->count; i++)
        call_abandon(calls, &inquiry->informants[i].call);
    return STATUS_OK;
}

unsigned inquiry_k(const struct inquiry *inquiry)
{
    return inquiry->previous ? inquiry->member->roster->previous_k : inquiry->member->roster->k;
}

bool inquiry_has_quorum(const struct inquiry *inquiry, const struct hash *doubted)
{
    const struct roster *roster = inquiry->member->roster;
    unsigned count = inquiry->self_counts;
    for (unsigned i = 0; i < inquiry->count; i++) {
        const struct account *account = &inquiry->accounts[i];
        count +=
            account->sound && account->vouches && !(doubted && account_names(account, doubted));
    }
    unsigned n = inquiry->previous ? roster->previous_n : roster->n;
    return count >= n - inquiry_k(inquiry);
}

bool inquiry_has_all_that_is_left(const struct inquiry *inquiry)
{
    bool has_value = false;
    for (unsigned i = 0; i < inquiry->count; i++) {
        const struct account *account = &inquiry->accounts[i];
        if (!inquiry->informants[i].damaged && !(account->sound && account->vouches))
            return false;
        has_value |= account->tiers[TIER_VALUE].committed != NULL;
    }
    return has_value && !inquiry->previous;
}
