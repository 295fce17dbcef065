#include "dht/discovery/announcement.h"

#define ANNOUNCEMENT_CONTEXT "krac announcement"
#define ROSTER_CONTEXT "krac published roster"
#define ANNOUNCEMENT_SIZE_MAX KIB

/* It covers the network, so that a peer of two cannot be quoted from one to the other. */
static struct hash digest_of(struct bytes body, const struct rendezvous *rendezvous)
{
    struct {
        struct public_key authority;
        struct hash body;
    } subject = {rendezvous->authority, hash_of(body)};
    return hash_tagged(ANNOUNCEMENT_CONTEXT, BYTES_OF(subject));
}

void announcement_seal(struct buffer *out, const struct announcement *announcement,
                       const struct signer *signer, const struct rendezvous *rendezvous)
{
    const struct whereabouts *whereabouts = &announcement->whereabouts;
    struct buffer plain CLEANUP(buffer_free) = {0};
    put_u8(&plain, FORMAT_VERSION);
    put_fixed(&plain, announcement->peer);
    put_u64(&plain, announcement->issued_ms);
    put_u64(&plain, announcement->roster_number);
    put_fixed(&plain, announcement->roster_hash);
    put_u16(&plain, whereabouts->port);
    put_u8(&plain, (uint8_t)whereabouts->count);
    put_raw(&plain, whereabouts->hosts, whereabouts->count * sizeof(struct in6_addr));
    put_zeros(&plain, (HOSTS_MAX - whereabouts->count) * sizeof(struct in6_addr));
    struct hash digest = digest_of(buffer_bytes(&plain), rendezvous);
    struct signature signature = sign_digest(signer, &digest);
    put_fixed(&plain, signature);
    out->failed |= plain.failed;
    cipher_seal(out, &rendezvous->secret, bytes_of_text(ANNOUNCEMENT_CONTEXT),
                buffer_bytes(&plain));
}

static void get_whereabouts(struct reader *in, struct whereabouts *whereabouts)
{
    whereabouts->port = get_u16(in);
    uint8_t count = get_u8(in);
    get_fixed(in, whereabouts->hosts);
    if (!reader_require(in, count <= HOSTS_MAX && (count > 0) == (whereabouts->port > 0)))
        return;
    whereabouts->count = count;
    for (unsigned i = 0; i < HOSTS_MAX; i++)
        reader_require(in, i < count ? host_is_usable(&whereabouts->hosts[i])
                                     : IN6_IS_ADDR_UNSPECIFIED(&whereabouts->hosts[i]));
}

enum status announcement_open(struct announcement *announcement, struct bytes value,
                              const struct rendezvous *rendezvous, uint64_t now_ms)
{
    *announcement = (struct announcement){0};
    if (value.size > ANNOUNCEMENT_SIZE_MAX)
        return STATUS_TOO_LARGE;
    struct buffer plain CLEANUP(buffer_free) = {0};
    TRY(cipher_open(&plain, &rendezvous->secret, bytes_of_text(ANNOUNCEMENT_CONTEXT), value));
    struct reader in = reader_of(buffer_bytes(&plain));
    get_version(&in);
    get_fixed(&in, announcement->peer);
    announcement->issued_ms = get_u64(&in);
    announcement->roster_number = get_u64(&in);
    get_fixed(&in, announcement->roster_hash);
    get_whereabouts(&in, &announcement->whereabouts);
    struct bytes body = {plain.data, plain.size - in.left};
    struct signature signature;
    get_fixed(&in, signature);
    TRY(reader_finish(&in));

    struct hash digest = digest_of(body, rendezvous);
    if (!verify_digest(&announcement->peer, &digest, &signature))
        return STATUS_FORGED;
    uint64_t issued_ms = announcement->issued_ms;
    uint64_t apart_ms = issued_ms > now_ms ? issued_ms - now_ms : now_ms - issued_ms;
    return apart_ms > ANNOUNCEMENT_AGE_MAX_MS ? STATUS_ROLLED_BACK : STATUS_OK;
}

void published_roster_seal(struct buffer *out, struct bytes signed_roster,
                           const struct rendezvous *rendezvous)
{
    cipher_seal(out, &rendezvous->secret, bytes_of_text(ROSTER_CONTEXT), signed_roster);
}

enum status published_roster_open(struct blob **signed_roster, uint64_t *number, struct bytes value,
                                  const struct rendezvous *rendezvous)
{
    if (value.size > PUBLISHED_ROSTER_SIZE_MAX + CIPHER_OVERHEAD)
        return STATUS_TOO_LARGE;
    struct buffer plain CLEANUP(buffer_free) = {0};
    TRY(cipher_open(&plain, &rendezvous->secret, bytes_of_text(ROSTER_CONTEXT), value));
    struct roster roster CLEANUP(roster_free);
    TRY(roster_decode(&roster, buffer_bytes(&plain)));
    if (!public_key_equal(&roster.authority, &rendezvous->authority))
        return STATUS_FORGED;
    if (roster.number <= rendezvous->roster_number)
        return STATUS_ROLLED_BACK;
    *number = roster.number;
    *signed_roster = blob_take(&plain);
    return *signed_roster ? STATUS_OK : STATUS_NO_MEMORY;
}
