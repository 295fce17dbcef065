#include "tests/sim/named_entry.h"

#include "dht/named/ledger.h"

static struct hash entry_index;
static struct buffer rows[NAMED_VERSIONS];

static void certify(struct buffer *row, const struct named_record *record,
                    const struct venue *venue, const uint32_t *holders, unsigned votes)
{
    const struct motion motion = {.version = record->version, .record = record->id};
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    kept_ticket_start(&certificate, venue, TICKET_ACCEPTED, &motion);
    struct hash digest = vote_digest(venue, TICKET_ACCEPTED, &motion);
    for (unsigned i = 0; i < votes; i++) {
        struct signature vote = sign_digest(&world.peer_keys[holders[i]], &digest);
        REQUIRE(kept_ticket_add(&certificate, venue, i, &vote));
    }
    record_row_encode(row, record, &certificate.ticket);
    REQUIRE(!row->failed);
}

static void make_rows(const struct venue *venue, const uint32_t *holders)
{
    struct buffer encoded[NAMED_VERSIONS] = {0};
    struct named_record record = {0};
    for (unsigned version = 0; version < NAMED_VERSIONS; version++) {
        named_record_encode(&encoded[version], &record, NULL, NULL);
        REQUIRE(named_record_decode(&record, buffer_bytes(&encoded[version])) == STATUS_OK);
        certify(&rows[version], &record, venue, holders, version == NAMED_FORGED ? 0 : venue->n);
    }
    for (unsigned version = 0; version < NAMED_VERSIONS; version++)
        buffer_free(&encoded[version]);
}

void named_entry_plant(unsigned laggards)
{
    random_fill(&entry_index, sizeof(entry_index));
    struct placement *placement = placement_new(&world.roster);
    REQUIRE(placement);
    uint32_t holders[REPLICAS_MAX];
    struct venue venue;
    placement_holders(placement, &entry_index, holders);
    venue_init(&venue, &world.roster, placement, &entry_index);
    placement_free(placement);
    make_rows(&venue, holders);

    unsigned lagging = 0;
    for (unsigned i = 0; i < venue.n; i++) {
        bool lags = lagging < venue.k && laggards >> holders[i] & 1;
        lagging += lags;
        struct store *store = memory_store_interface(hosts[holders[i]].store);
        REQUIRE(store->methods->save_tier(store, &entry_index, NAMED_TIER,
                                          named_entry_row(lags ? NAMED_OLD : NAMED_TRUE),
                                          ROOM_RESERVE) == STATUS_OK);
        memory_store_commit(hosts[holders[i]].store);
    }
}

void named_entry_close(void)
{
    for (unsigned version = 0; version < NAMED_VERSIONS; version++)
        buffer_free(&rows[version]);
}

const struct hash *named_entry_index(void)
{
    return &entry_index;
}

struct bytes named_entry_row(enum named_version version)
{
    return buffer_bytes(&rows[version]);
}
