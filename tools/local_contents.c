#include "tools/local_contents.h"

#include "dht/acceptor.h"
#include "dht/store/disk_store.h"
#include "fs/contents/value.h"
#include "fs/root.h"
#include "tools/local_network.h"
#include "tools/people/contact_sync.h"
#include "tools/supervisor.h"
#include "tools/user.h"

/* The two entries that a mount makes by itself. */
struct fixtures {
    const struct identity *identity;
    struct salt home, contacts;
};

static const struct record *newest(const struct acceptor *entry, enum tier tier)
{
    const struct tier_state *state = &entry->tiers[tier];
    return state->accepted ? state->accepted : state->committed;
}

static bool is_bare(const struct acceptor *entry, const struct fixtures *fixtures)
{
    const struct record *record = newest(entry, TIER_VALUE);
    if (!record || record->content.deleted)
        return true;
    const struct record *charter = newest(entry, TIER_CHARTER);
    const struct record *rights = newest(entry, TIER_ACL);
    if (!charter || !rights)
        return false;
    struct acl acl CLEANUP(acl_free);
    if (acl_open(&acl, charter, rights, &(struct credentials){.identity = fixtures->identity}) !=
        STATUS_OK)
        return false;
    if (bytes_equal(BYTES_OF(acl.charter.salt), BYTES_OF(fixtures->contacts)))
        return true;
    struct value value CLEANUP(value_free);
    return value_open(&value, record, &acl) == STATUS_OK && value.readable &&
           bytes_equal(BYTES_OF(acl.charter.salt), BYTES_OF(fixtures->home)) &&
           !value.attributes.size && !value.xattrs.size;
}

static enum status check_entry(struct store *store, const struct hash *index,
                               const struct fixtures *fixtures)
{
    static const unsigned named_tiers[] = {NAMED_TIER, NAMED_VOTES_TIER};
    for (size_t i = 0; i < COUNT(named_tiers); i++) {
        struct buffer row CLEANUP(buffer_free) = {0};
        enum status status = store->methods->load_tier(store, index, named_tiers[i], &row);
        if (status != STATUS_NOT_FOUND)
            return status == STATUS_OK ? STATUS_NOT_EMPTY : status;
    }
    struct acceptor entry CLEANUP(acceptor_free);
    TRY(acceptor_load(&entry, &(struct retention){.store = store}, index));
    return is_bare(&entry, fixtures) ? STATUS_OK : STATUS_NOT_EMPTY;
}

/* False after the last index of all. */
static bool step(struct hash *index)
{
    for (size_t i = sizeof(index->bytes); i-- > 0;)
        if (++index->bytes[i])
            return true;
    return false;
}

static enum status check_store(struct store *store, const struct fixtures *fixtures)
{
    struct hash index = {0};
    do {
        struct hash digest;
        enum status status = store->methods->next_entry(store, &index, &digest);
        if (status != STATUS_OK)
            return status == STATUS_NOT_FOUND ? STATUS_OK : status;
        TRY(check_entry(store, &index, fixtures));
    } while (step(&index));
    return STATUS_OK;
}

/* Not through the peer's own opening, which would take a lost store for a new, empty one. */
static enum status check_peer(const struct home *home, const struct roster_peer *peer,
                              const struct fixtures *fixtures, struct error *error)
{
    char directory[PATH_MAX];
    struct disk_store *store CLEANUP(disk_store_close) = NULL;
    if (!local_peer_is_ours(home, peer))
        return fail(error, STATUS_NOT_EMPTY, "it has the peer %s elsewhere", peer->name);
    TRY(supervisor_path(directory, home, peer->name, error));
    TRY(disk_store_open(&store, directory, &peer->key, &(struct disk_store_limits){0}, error));
    enum status status = check_store(disk_store_interface(store), fixtures);
    if (status == STATUS_NOT_EMPTY)
        return fail(error, status, "it holds data");
    if (status != STATUS_OK)
        return fail(error, status, "cannot check %s: %s", directory, status_text(status));
    return STATUS_OK;
}

enum status local_contents_check_none(const struct home *home, const struct roster *roster,
                                      struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    TRY(user_load(&user, home, error));
    struct hash network = roster_network_id(roster);
    const struct fixtures fixtures = {&user.identity,
                                      root_salt(&user.identity, &network, ROOT_HOME_PURPOSE),
                                      root_salt(&user.identity, &network, CONTACT_SYNC_PURPOSE)};
    for (uint32_t i = 0; i < roster_active_count(roster); i++)
        TRY(check_peer(home, &roster->peers[i], &fixtures, error));
    return STATUS_OK;
}
