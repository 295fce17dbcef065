/* Values from OpenDHT: as a stranger would store them, and as a member who has the keys. */
#include "tests/fuzz/target.h"
#include "tests/unit/health/invites.h"

#define NOW_MS UINT64_C(1800000000000)

static struct rendezvous rendezvous;
static struct signer peer, authority;

enum part {
    PART_STRANGER,
    PART_ANNOUNCEMENT, /* without its signature */
    PART_ROSTER,       /* likewise */
    PART_COUNT,
};

static bool open_announcement(struct bytes value)
{
    struct announcement announcement;
    if (announcement_open(&announcement, value, &rendezvous, NOW_MS) != STATUS_OK)
        return false;
    ENSURE(public_key_equal(&announcement.peer, &peer.public_key));
    ENSURE(announcement.whereabouts.count <= HOSTS_MAX);
    char text[WHEREABOUTS_TEXT_SIZE];
    whereabouts_format(text, &announcement.whereabouts);
    struct address address;
    struct error error;
    unsigned count = 0;
    char *rest = NULL;
    for (char *one = strtok_r(text, ", ", &rest); one; one = strtok_r(NULL, ", ", &rest), count++)
        ENSURE(address_parse(&address, one, &error) == STATUS_OK);
    ENSURE(count == announcement.whereabouts.count);
    return true;
}

static bool open_roster(struct bytes value)
{
    struct blob *roster CLEANUP(blob_drop) = NULL;
    uint64_t number = 0;
    if (published_roster_open(&roster, &number, value, &rendezvous) != STATUS_OK)
        return false;
    ENSURE(number > rendezvous.roster_number);
    struct invite invite CLEANUP(invite_free) = {.signed_roster = blob_ref(roster)};
    ENSURE(roster_decode(&invite.roster, blob_bytes(roster)) == STATUS_OK);
    struct rendezvous next;
    rendezvous_init(&next, &invite);
    ENSURE(next.bootstrap_count <= COUNT(next.bootstrap));
    return true;
}

static void sign_and_seal(struct buffer *out, enum part part, struct bytes body)
{
    struct {
        struct public_key authority;
        struct hash body;
    } subject = {rendezvous.authority, hash_of(body)};
    bool announces = part == PART_ANNOUNCEMENT;
    struct hash digest = announces ? hash_tagged("krac announcement", BYTES_OF(subject))
                                   : hash_tagged("krac roster", body);
    struct signature signature = sign_digest(announces ? &peer : &authority, &digest);
    struct buffer plain CLEANUP(buffer_free) = {0};
    put_raw(&plain, body.data, body.size);
    put_fixed(&plain, signature);
    if (announces)
        cipher_seal(out, &rendezvous.secret, bytes_of_text("krac announcement"),
                    buffer_bytes(&plain));
    else
        published_roster_seal(out, buffer_bytes(&plain), &rendezvous);
}

static bool run(struct reader *in)
{
    enum part part = get_u8(in) % PART_COUNT;
    struct bytes value = get_span(in, in->left);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    if (part != PART_STRANGER) {
        sign_and_seal(&sealed, part, value);
        value = buffer_bytes(&sealed);
    }
    return open_announcement(value) || open_roster(value);
}

static void seeds(seed_sink *sink)
{
    struct announcement announcement = announcement_at(7654, NOW_MS);
    struct buffer sealed CLEANUP(buffer_free) = {0};
    announcement_seal(&sealed, &announcement, &peer, &rendezvous);
    struct buffer seed = {0};
    put_u8(&seed, PART_STRANGER);
    put_raw(&seed, sealed.data, sealed.size);
    sink(&seed);

    put_u8(&seed, PART_ANNOUNCEMENT);
    ENSURE(cipher_open(&seed, &rendezvous.secret, bytes_of_text("krac announcement"),
                       buffer_bytes(&sealed)) == STATUS_OK);
    seed.size -= sizeof(struct signature);
    sink(&seed);

    struct invite later CLEANUP(invite_free) = roving_invite(2, AUTHORITY_NUMBER, "node.example:1");
    struct bytes roster = blob_bytes(later.signed_roster);
    put_u8(&seed, PART_ROSTER);
    put_raw(&seed, roster.data, roster.size - sizeof(struct signature));
    sink(&seed);
}

static void setup(void)
{
    peer = numbered_signer(0);
    authority = numbered_signer(AUTHORITY_NUMBER);
    struct invite invite CLEANUP(invite_free) = roving_invite(1, AUTHORITY_NUMBER, NULL);
    rendezvous_init(&rendezvous, &invite);
}

const struct target target = {setup, run, seeds};
