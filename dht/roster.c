#include "dht/roster.h"

#include <stdlib.h>
#include <string.h>

#include "acl/identity.h"
#include "dht/net/address.h"

/* Two lengths, a name of one character, a key, a ring seed and a flag. */
#define PEER_ENCODED_MIN (2 + 2 + 1 + sizeof(struct public_key) + 16 + 1)

void roster_free(struct roster *roster)
{
    free(roster->peers);
    *roster = (struct roster){0};
}

struct hash roster_network_id(const struct roster *roster)
{
    return hash_tagged("krac network", BYTES_OF(roster->authority));
}

/* Names end up in logs and messages, so they hold nothing that a terminal would act on. */
static bool name_valid(const char *name)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
    size_t length = strlen(name);
    return length > 0 && length <= PEER_NAME_MAX && name[0] != '-' &&
           strspn(name, allowed) == length;
}

static enum status check_address(const char *text, struct error *error)
{
    struct address address;
    if (strlen(text) > PEER_ADDRESS_MAX)
        return fail(error, STATUS_INVALID, "the address is too long; give it as HOST:PORT");
    return address_parse(&address, text, error);
}

static uint32_t listed_count(const struct roster *roster)
{
    return roster->peer_count + roster->leaving_count;
}

uint32_t roster_active_count(const struct roster *roster)
{
    return roster->moving ? listed_count(roster) : roster->peer_count;
}

/* `replaced` is the position that `added` is to take. */
static enum status check_unused(const struct roster *roster, const struct roster_peer *added,
                                uint32_t replaced, struct error *error)
{
    for (uint32_t i = 0; i < roster_active_count(roster); i++) {
        const struct roster_peer *peer = &roster->peers[i];
        if (i == replaced)
            continue;
        if (strcmp(peer->name, added->name) == 0)
            return fail(error, STATUS_EXISTS,
                        "the network has a peer named %s already; choose another name", peer->name);
        if (public_key_equal(&peer->key, &added->key))
            return fail(error, STATUS_EXISTS,
                        "peer %s has that key already; give each peer its own with "
                        "'krac peer init DIR'",
                        peer->name);
        if (added->address[0] && strcmp(peer->address, added->address) == 0)
            return fail(error, STATUS_EXISTS,
                        "peer %s has the address %s already; choose another host or port",
                        peer->name, peer->address);
    }
    return STATUS_OK;
}

enum status roster_add(struct roster *roster, const char *name, const struct public_key *key,
                       const char *address, struct error *error)
{
    if (!name_valid(name))
        return fail(error, STATUS_INVALID,
                    "'%s' cannot name a peer; use up to %d letters, digits, '.', '_' and '-'", name,
                    PEER_NAME_MAX);
    if (!identity_key_valid(key))
        return fail(error, STATUS_INVALID,
                    "that is not a usable key; use the one that 'krac peer init DIR' prints");
    if (address[0])
        TRY(check_address(address, error));
    if (listed_count(roster) == ROSTER_PEERS_MAX)
        return fail(error, STATUS_TOO_LARGE, "a network has at most %d peers; remove one first",
                    ROSTER_PEERS_MAX);

    struct roster_peer added = {.key = *key, .joining = roster->moving};
    memcpy(added.name, name, strlen(name) + 1);
    memcpy(added.address, address, strlen(address) + 1);
    random_fill(added.ring_seed, sizeof(added.ring_seed));
    TRY(check_unused(roster, &added, UINT32_MAX, error));

    struct roster_peer *peers = realloc(roster->peers, (listed_count(roster) + 1) * sizeof(*peers));
    if (!peers)
        return fail(error, STATUS_NO_MEMORY, "%s", status_text(STATUS_NO_MEMORY));
    peers[listed_count(roster)] = added;
    if (roster->leaving_count)
        peers[listed_count(roster)] = peers[roster->peer_count];
    peers[roster->peer_count++] = added;
    roster->peers = peers;
    return STATUS_OK;
}

void roster_remove(struct roster *roster, uint32_t peer)
{
    struct roster_peer removed = roster->peers[peer];
    roster->peer_count--;
    memmove(&roster->peers[peer], &roster->peers[peer + 1],
            (listed_count(roster) - peer) * sizeof(removed));
    if (roster->moving && !removed.joining)
        roster->peers[roster->peer_count + roster->leaving_count++] = removed;
}

enum status roster_set_address(struct roster *roster, uint32_t peer, const char *address,
                               struct error *error)
{
    if (address[0])
        TRY(check_address(address, error));
    struct roster_peer changed = roster->peers[peer];
    memcpy(changed.address, address, strlen(address) + 1);
    TRY(check_unused(roster, &changed, peer, error));
    roster->peers[peer] = changed;
    return STATUS_OK;
}

void roster_begin_move(struct roster *roster)
{
    for (uint32_t i = 0; i < roster->peer_count; i++)
        roster->peers[i].joining = false;
    roster->leaving_count = 0;
    roster->previous_k = roster->k;
    roster->previous_n = roster->n;
    roster->generation++;
    roster->moving = true;
    roster->salvaging = false;
}

unsigned roster_faults_borne(const struct roster *roster)
{
    return roster->moving && roster->previous_k < roster->k ? roster->previous_k : roster->k;
}

bool roster_may_give(const struct roster *roster, uint32_t peer)
{
    /* A peer that joins takes entries from the others, and moves none between them. */
    return roster->peers[peer].joining || roster->leaving_count ||
           roster->n != roster->previous_n || roster->k < roster->previous_k;
}

enum status roster_add_bootstrap(struct roster *roster, const char *address, struct error *error)
{
    TRY(check_address(address, error));
    if (roster->bootstrap_count == BOOTSTRAP_NODES_MAX)
        return fail(error, STATUS_INVALID, "a network has at most %d bootstrap nodes",
                    BOOTSTRAP_NODES_MAX);
    for (unsigned i = 0; i < roster->bootstrap_count; i++)
        if (strcmp(roster->bootstrap[i], address) == 0)
            return fail(error, STATUS_INVALID, "the bootstrap node %s is named twice", address);
    memcpy(roster->bootstrap[roster->bootstrap_count++], address, strlen(address) + 1);
    return STATUS_OK;
}

static bool find_among(const struct roster *roster, uint32_t count, const struct public_key *key,
                       uint32_t *peer)
{
    for (uint32_t i = 0; i < count; i++) {
        if (public_key_equal(&roster->peers[i].key, key)) {
            *peer = i;
            return true;
        }
    }
    return false;
}

bool roster_find(const struct roster *roster, const struct public_key *key, uint32_t *peer)
{
    return find_among(roster, roster->peer_count, key, peer);
}

bool roster_find_active(const struct roster *roster, const struct public_key *key, uint32_t *peer)
{
    return find_among(roster, roster_active_count(roster), key, peer);
}

static struct hash roster_digest(struct bytes body)
{
    return hash_tagged("krac roster", body);
}

static void put_text(struct buffer *out, const char *text)
{
    size_t length = strlen(text);
    put_u16(out, (uint16_t)length);
    put_raw(out, text, length);
}

void roster_encode(struct buffer *out, const struct roster *roster, const struct signer *authority)
{
    size_t start = out->size;
    put_u8(out, FORMAT_VERSION);
    put_fixed(out, roster->authority);
    put_u64(out, roster->number);
    put_u8(out, roster->k);
    put_u8(out, roster->n);
    put_fixed(out, roster->access);
    put_u32(out, roster->peer_count);
    put_u32(out, roster->leaving_count);
    put_u64(out, roster->generation);
    put_u8(out, roster->previous_k);
    put_u8(out, roster->previous_n);
    put_u8(out, roster->moving);
    put_u8(out, roster->salvaging);
    for (uint32_t i = 0; i < listed_count(roster); i++) {
        put_text(out, roster->peers[i].name);
        put_text(out, roster->peers[i].address);
        put_fixed(out, roster->peers[i].key);
        put_fixed(out, roster->peers[i].ring_seed);
        put_u8(out, roster->peers[i].joining);
    }
    put_u8(out, roster->bootstrap_count);
    for (unsigned i = 0; i < roster->bootstrap_count; i++)
        put_text(out, roster->bootstrap[i]);
    if (out->failed)
        return;
    struct hash digest = roster_digest((struct bytes){out->data + start, out->size - start});
    struct signature signature = sign_digest(authority, &digest);
    put_fixed(out, signature);
}

/* `text` is zeroed, and has room for `max_length` characters and a terminator. */
static void get_text(struct reader *in, char *text, size_t max_length)
{
    size_t length = get_u16(in);
    if (reader_require(in, length <= max_length))
        get_raw(in, text, length);
    reader_require(in, strlen(text) == length);
}

static void get_peer(struct reader *in, struct roster_peer *peer)
{
    struct error ignored;
    get_text(in, peer->name, PEER_NAME_MAX);
    get_text(in, peer->address, PEER_ADDRESS_MAX);
    get_fixed(in, peer->key);
    get_fixed(in, peer->ring_seed);
    peer->joining = get_bool(in);
    reader_require(in, name_valid(peer->name));
    reader_require(in, !peer->address[0] || check_address(peer->address, &ignored) == STATUS_OK);
}

static void get_bootstrap_nodes(struct reader *in, struct roster *roster)
{
    struct error ignored;
    for (unsigned left = get_u8(in); left > 0 && in->status == STATUS_OK; left--) {
        char address[PEER_ADDRESS_MAX + 1] = "";
        get_text(in, address, PEER_ADDRESS_MAX);
        reader_require(in, roster_add_bootstrap(roster, address, &ignored) == STATUS_OK);
    }
}

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct public_key));
}

/* A key that is listed twice would give one machine two votes. */
static enum status check_keys_distinct(const struct roster *roster)
{
    struct public_key *keys = calloc(listed_count(roster) + 1, sizeof(*keys));
    if (!keys)
        return STATUS_NO_MEMORY;
    for (uint32_t i = 0; i < listed_count(roster); i++)
        keys[i] = roster->peers[i].key;
    qsort(keys, listed_count(roster), sizeof(*keys), compare_keys);
    bool distinct = true;
    for (uint32_t i = 1; distinct && i < listed_count(roster); i++)
        distinct = !public_key_equal(&keys[i - 1], &keys[i]);
    free(keys);
    return distinct ? STATUS_OK : STATUS_MALFORMED;
}

static bool replication_valid(unsigned k, unsigned n)
{
    return k <= FAULTS_MAX && n > 2 * k && n <= REPLICAS_MAX;
}

/* Placement needs n peers in each generation. */
static bool history_valid(const struct roster *roster)
{
    uint32_t before = 0;
    for (uint32_t i = 0; i < listed_count(roster); i++)
        before += !roster->peers[i].joining;
    if (roster->generation == 0)
        return !roster->moving && !roster->leaving_count && before == roster->peer_count;
    return replication_valid(roster->previous_k, roster->previous_n) &&
           before >= roster->previous_n && roster->generation < UINT64_MAX &&
           (roster->moving || !roster->salvaging);
}

static enum status parse(struct roster *roster, struct bytes encoded)
{
    struct reader in = reader_of(encoded);
    get_version(&in);
    get_fixed(&in, roster->authority);
    roster->number = get_u64(&in);
    roster->k = get_u8(&in);
    roster->n = get_u8(&in);
    get_fixed(&in, roster->access);
    roster->peer_count = get_u32(&in);
    roster->leaving_count = get_u32(&in);
    roster->generation = get_u64(&in);
    roster->previous_k = get_u8(&in);
    roster->previous_n = get_u8(&in);
    roster->moving = get_bool(&in);
    roster->salvaging = get_bool(&in);
    uint64_t count = (uint64_t)roster->peer_count + roster->leaving_count;
    reader_require(&in, replication_valid(roster->k, roster->n));
    if (!reader_require(&in, count <= ROSTER_PEERS_MAX && count <= in.left / PEER_ENCODED_MIN))
        return in.status;

    roster->peers = calloc(count + 1, sizeof(*roster->peers));
    if (!roster->peers)
        return STATUS_NO_MEMORY;
    for (uint32_t i = 0; i < count && in.status == STATUS_OK; i++)
        get_peer(&in, &roster->peers[i]);
    reader_require(&in, history_valid(roster));
    get_bootstrap_nodes(&in, roster);
    struct bytes body = {encoded.data, encoded.size - in.left};
    struct signature signature;
    get_fixed(&in, signature);
    TRY(reader_finish(&in));

    struct hash digest = roster_digest(body);
    if (!verify_digest(&roster->authority, &digest, &signature))
        return STATUS_FORGED;
    return check_keys_distinct(roster);
}

enum status roster_decode(struct roster *roster, struct bytes encoded)
{
    *roster = (struct roster){0};
    enum status status = parse(roster, encoded);
    if (status != STATUS_OK)
        roster_free(roster);
    return status;
}
