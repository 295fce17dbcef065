/* A named entry's record as its last writer left it, proofs, and what users hand to each other. */
#include "acl/named/handover.h"
#include "acl/named/rules.h"
#include "tests/fuzz/target.h"
#include "tests/unit/named/council.h"
#include "tools/named/grant_list.h"

enum part {
    PART_RECORD,
    PART_PROOF,
    PART_OFFER,
    PART_PARCEL,
    PART_SPEC,
    PART_COUNT,
};

static struct kept_record bases[3];
static struct public_key holders[COUNCIL_SIZE];
static const struct enrolment enrolment = {holders, COUNCIL_SIZE, ZKP_ROUNDS_MIN};
static const struct secret verifier_secret;

static struct named_user user_of(enum person person, const struct named_record *base)
{
    return council_user(person, base->acl.mechanism->name);
}

/* Whatever a client makes, the holders must allow. */
static bool change(struct kept_record *next, const struct named_record *record,
                   const struct named_user *user, enum named_verb verb)
{
    struct named_change change = {.verb = verb, .value = bytes_of_text("new"), .clears = true};
    struct buffer encoded CLEANUP(buffer_free) = {0};
    struct access access;
    struct change_effects effects;
    struct error error;
    ENSURE_OK(access_open(&access, record, user));
    if (named_change_apply(&encoded, record, &change, user, &access, enrolment, &effects, &error) !=
        STATUS_OK)
        return false;
    ENSURE_OK(kept_record_set(next, buffer_bytes(&encoded)));
    ENSURE(named_change_allowed(record, &next->record, access.position));
    return true;
}

static bool try_record(struct bytes input, const struct named_record *base, enum person person)
{
    struct named_record record;
    if (named_record_decode(&record, input) != STATUS_OK || record.version == UINT64_MAX)
        return false;
    struct kept_record next CLEANUP(kept_record_free) = {0};
    struct kept_record last CLEANUP(kept_record_free) = {0};
    struct buffer value CLEANUP(buffer_free) = {0};
    struct named_user user = user_of(person, base);
    struct error error;
    (void)named_read(&value, &record, &user, &error);
    (void)change(&next, &record, &user, NAMED_PUT);
    (void)change(&next, &record, &user, NAMED_SET);
    if (!named_change_allowed(base, &record, ADMIN))
        return false;
    /* Nothing that an admin may do keeps the owner from taking the entry back. */
    user = user_of(OWNER, base);
    ENSURE(change(&next, &record, &user, NAMED_SET) && next.record.acl.count == 1);
    ENSURE(change(&last, &next.record, &user, NAMED_PUT));
    ENSURE_OK(named_read(&value, &last.record, &user, &error));
    return true;
}

static struct showing showing_of(const struct named_record *base)
{
    return (struct showing){.authenticator = base->acl.items[OWNER].authenticator,
                            .verifier = holders[0]};
}

static bool try_spec(struct bytes input)
{
    struct contact bob = {.name = "bob", .key = council.people[READER].signer.public_key};
    struct contacts contacts = {.people = &bob, .count = 1};
    struct grant_list list CLEANUP(grant_list_free) = {0};
    struct buffer text CLEANUP(buffer_free) = {0};
    struct error error = {""};
    ENSURE_OK(buffer_assign(&text, input));
    put_u8(&text, 0);
    enum status status = grant_list_parse(&list, (char *)text.data, false, &contacts, &error);
    ENSURE(status == STATUS_OK ? list.count > 0 : error.text[0] != '\0');
    return status == STATUS_OK;
}

static bool run(struct reader *in)
{
    enum part part = get_u8(in) % PART_COUNT;
    const struct named_record *base = &bases[get_u8(in) % COUNT(bases)].record;
    enum person person = get_u8(in) % PERSON_COUNT;
    struct buffer chunk CLEANUP(buffer_free) = take_chunk(in);
    struct bytes input = buffer_bytes(&chunk);
    struct named_user user = user_of(person, base);
    struct showing showing = showing_of(base);
    struct offer offer;
    struct secret key;
    switch (part) {
    case PART_RECORD:
        return try_record(input, base, person);
    case PART_PROOF:
        return base->acl.mechanism->verify(input, &showing, &verifier_secret) == STATUS_OK;
    case PART_OFFER:
        return offer_decode(&offer, input) == STATUS_OK;
    case PART_PARCEL:
        return parcel_open(&key, input, &user) == STATUS_OK;
    default:
        return try_spec(input);
    }
}

static void emit(seed_sink *sink, enum part part, uint8_t choice, enum person person,
                 struct buffer *body)
{
    struct buffer seed = {0};
    put_u8(&seed, (uint8_t)part);
    put_u8(&seed, choice);
    put_u8(&seed, (uint8_t)person);
    move_chunk(&seed, body);
    sink(&seed);
}

static void seeds(seed_sink *sink)
{
    struct buffer body = {0};
    for (size_t i = 0; i < COUNT(bases); i++) {
        uint8_t choice = (uint8_t)i;
        const struct named_record *base = &bases[choice].record;
        const struct mechanism *mechanism = base->acl.mechanism;
        struct named_user admin = user_of(ADMIN, base);
        struct named_user owner = user_of(OWNER, base);
        struct kept_record next CLEANUP(kept_record_free) = {0};
        ENSURE(change(&next, base, &admin, NAMED_PUT));
        for (enum person person = OWNER; person < STRANGER; person++) {
            ENSURE_OK(buffer_assign(&body, next.record.encoded));
            emit(sink, PART_RECORD, choice, person, &body);
        }

        struct access access;
        struct showing showing = showing_of(base);
        ENSURE_OK(access_open(&access, base, &owner));
        access_find_key(&access, &base->acl, &owner);
        if (mechanism->commit)
            ENSURE_OK(mechanism->commit(&showing));
        showing.challenge = challenge_for(&verifier_secret, &showing.request, &showing.commitment);
        ENSURE_OK(mechanism->prove(&body, &showing, &access.secret));
        emit(sink, PART_PROOF, choice, OWNER, &body);
        ENSURE_OK(offer_make(&body, mechanism, &admin, &enrolment));
        emit(sink, PART_OFFER, choice, ADMIN, &body);
        ENSURE_OK(parcel_make(&body, &access, &admin.identity->signer.public_key));
        emit(sink, PART_PARCEL, choice, ADMIN, &body);
    }
    ENSURE_OK(buffer_assign(&body, bytes_of_text("u:bob:r-, user:bob:rwa")));
    emit(sink, PART_SPEC, 0, OWNER, &body);
}

static void setup(void)
{
    council_open();
    for (unsigned i = 0; i < COUNCIL_SIZE; i++)
        holders[i] = council.peers[i].key;
    for (unsigned i = 0; i < COUNT(bases); i++) {
        const struct mechanism *mechanism = mechanism_by_id(MECHANISM_PK + i);
        council_found(mechanism);
        ENSURE_OK(council_run(OWNER, mechanism->name, &(struct named_change){.verb = NAMED_GET},
                              &bases[i]));
    }
}

const struct target target = {setup, run, seeds};
