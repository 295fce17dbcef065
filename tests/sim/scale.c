/*
 * What large networks cost, from the product's own roster and placement. It takes no argument, and
 * prints the tables of docs/network.md.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "dht/placement.h"
#include "dht/repair/messages.h"
#include "tests/sim/dice.h"
#include "tests/unit/ensure.h"

#define ENTRIES 2000000
#define JOINS 5

static const unsigned liar_percents[] = {1, 5, 10, 20};

static double now_s(void)
{
    struct timespec now;
    (void)clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static struct hash index_at(uint64_t number)
{
    return hash_of(BYTES_OF(number));
}

static void add_peer(struct roster *roster)
{
    char name[32];
    char address[64];
    struct error error;
    struct signer key = dice_signer();
    (void)snprintf(name, sizeof(name), "peer%u", roster->peer_count);
    (void)snprintf(address, sizeof(address), "peer%u.example.org:7654", roster->peer_count);
    ENSURE_OK(roster_add(roster, name, &key.public_key, address, &error));
}

/* What it takes a client to learn the roster from a peer, and then to look up an entry. */
static void report_lookup(const struct roster *roster, const struct signer *authority,
                          const struct signer *access)
{
    struct buffer out = {0};
    roster_encode(&out, roster, authority);
    struct blob *signed_roster CLEANUP(blob_drop) = blob_take(&out);
    struct buffer reply CLEANUP(buffer_free) = {0};
    put_u8(&reply, REPLY_ROSTER);
    offer_write(&reply, &(struct invite){.signed_roster = signed_roster}, false);
    ENSURE(reply.size <= MESSAGE_SIZE_MAX);

    double started_s = now_s();
    const struct invite older = {.roster.authority = roster->authority, .access = *access};
    struct invite learnt CLEANUP(invite_free);
    ENSURE_OK(offer_of_reply(buffer_bytes(&reply), &learnt, &older));
    struct placement *placement = placement_new(&learnt.roster);
    ENSURE(placement);
    printf("  roster: %zu bytes, %.0f%% of a message; %.0f ms to check it and build the ring\n",
           reply.size, 100.0 * (double)reply.size / (double)MESSAGE_SIZE_MAX,
           (now_s() - started_s) * 1e3);

    uint32_t *loads = calloc(roster->peer_count, sizeof(*loads));
    ENSURE(loads);
    started_s = now_s();
    for (uint64_t entry = 0; entry < ENTRIES; entry++) {
        struct hash index = index_at(entry);
        uint32_t holders[REPLICAS_MAX];
        placement_holders(placement, &index, holders);
        for (unsigned i = 0; i < roster->n; i++)
            loads[holders[i]]++;
    }
    printf("  lookup: no message, %.1f us\n", (now_s() - started_s) * 1e6 / ENTRIES);
    double even = (double)ENTRIES * roster->n / roster->peer_count;
    unsigned uneven = 0;
    for (uint32_t peer = 0; peer < roster->peer_count; peer++)
        uneven += loads[peer] < 0.75 * even || loads[peer] > 1.25 * even;
    printf("  peers more than 25%% from an even share: %u\n", uneven);
    free(loads);
    placement_free(placement);
}

static void report_liars(const struct roster *roster)
{
    struct placement *placement = placement_new(roster);
    ENSURE(placement);
    unsigned lost[COUNT(liar_percents)] = {0};
    for (uint64_t entry = 0; entry < ENTRIES; entry++) {
        struct hash index = index_at(entry);
        uint32_t holders[REPLICAS_MAX];
        placement_holders(placement, &index, holders);
        for (unsigned share = 0; share < COUNT(liar_percents); share++) {
            /* Nobody chooses their ring positions, so the first peers are as good as any. */
            unsigned liars = 0;
            for (unsigned i = 0; i < roster->n; i++)
                liars += holders[i] < roster->peer_count / 100 * liar_percents[share];
            lost[share] += liars > roster->k;
        }
    }
    printf("  k = %u, entries with more than k liars:", roster->k);
    for (unsigned share = 0; share < COUNT(liar_percents); share++)
        printf("  %.4f%% if %u%% lie", 100.0 * lost[share] / ENTRIES, liar_percents[share]);
    putchar('\n');
    placement_free(placement);
}

static void report_joins(struct roster *roster)
{
    uint64_t moved = 0;
    uint64_t needless = 0;
    double least = 0;
    for (unsigned join = 0; join < JOINS; join++) {
        roster_begin_move(roster);
        add_peer(roster);
        least += 1.0 / roster->peer_count / JOINS;
        struct placement *placement = placement_new(roster);
        ENSURE(placement);
        for (uint64_t entry = 0; entry < ENTRIES; entry++) {
            struct hash index = index_at(entry);
            uint32_t holders[REPLICAS_MAX];
            uint32_t previous[REPLICAS_MAX];
            placement_holders(placement, &index, holders);
            placement_previous_holders(placement, &index, previous);
            for (unsigned i = 0; i < roster->n; i++) {
                bool held = peer_is_among(previous, roster->n, holders[i]);
                moved += !held;
                needless += !held && !roster->peers[holders[i]].joining;
            }
        }
        placement_free(placement);
    }
    printf("  a join moves %.4f%% of all copies (an even share is %.4f%%); %u go to other peers\n",
           100.0 * (double)moved / JOINS / ENTRIES / roster->n, 100 * least, (unsigned)needless);
}

int main(void)
{
    dice_install();
    dice_seed(1);
    ENSURE_OK(crypto_init());
    const struct signer authority = dice_signer();
    const struct signer access = dice_signer();
    for (uint32_t peers = 1000; peers <= 10000; peers *= 10) {
        struct roster roster CLEANUP(roster_free) = {
            .authority = authority.public_key, .number = 1, .access = access.public_key};
        while (roster.peer_count < peers)
            add_peer(&roster);
        printf("%u peers, %u entries; k = 2 unless stated\n", peers, ENTRIES);
        for (uint8_t k = 1; k <= 3; k++) {
            roster.k = k;
            roster.n = (uint8_t)(2 * k + 1);
            report_liars(&roster);
        }
        roster.k = 2;
        roster.n = 5;
        report_lookup(&roster, &authority, &access);
        report_joins(&roster);
    }
    return 0;
}
