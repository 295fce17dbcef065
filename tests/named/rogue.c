/* Mallory knows the name, may have been granted rights, and has the liars sign what she likes. */
#include "tests/named/adversary.h"
#include "tests/named/coverage.h"

#define WITHHELD_MAX 8
#define HOARD_MAX 400
#define ACTS_MAX 900

static struct kept_ticket withheld[WITHHELD_MAX];
static unsigned withheld_count, acts;
static bool hounds_owner, hoards, claims;
static struct kept_ticket hoard[HOARD_MAX];
static unsigned hoarded, spent;
static unsigned odds;

static struct kept_record base;
static struct access access;

void rogue_reset(void)
{
    for (unsigned i = 0; i < WITHHELD_MAX; i++)
        kept_ticket_free(&withheld[i]);
    for (unsigned i = 0; i < HOARD_MAX; i++)
        kept_ticket_free(&hoard[i]);
    kept_record_free(&base);
    withheld_count = acts = hoarded = spent = 0;
    hoards = dice_one_in(2);
    hounds_owner = dice_one_in(4);
    claims = !hounds_owner && dice_one_in(2);
    odds = dice_between(2, 12);
}

static void prove(struct host *host, struct named_request *request, struct buffer *proof)
{
    const struct named_acl *acl = &base.record.acl;
    struct showing showing = {
        .authenticator = acl->items[access.position].authenticator,
        .request = bid_digest(&world.venue, &request->motion, request->author, request->insists),
        .verifier = host->key.public_key};
    if (!base.record.owned) {
        claim_prove(proof, &world.name, &showing.request);
        return;
    }
    if (acl->mechanism->commit) {
        REQUIRE(acl->mechanism->commit(&showing) == STATUS_OK);
        showing.challenge = raid_challenge(host, &showing.request, &showing.commitment);
    }
    REQUIRE(acl->mechanism->prove(proof, &showing, &access.secret) == STATUS_OK);
}

/* Makes her record as the client would, had it been told that she has `pretended` rights. */
static bool certify(struct kept_ticket *certificate, struct host *source, enum named_verb verb,
                    unsigned pretended)
{
    struct buffer row CLEANUP(buffer_free) = {0};
    REQUIRE(kept_record_set(&base, host_record(source, &row)) == STATUS_OK);
    struct named_user user = {.identity = &world.identities[MALLORY], .index = world.name.index};
    REQUIRE(access_open(&access, &base.record, &user) == STATUS_OK);
    const struct revision *node = oracle_find(&base.record.id);
    if (!node || (base.record.owned ? !access.rights : verb != NAMED_PUT || !claims) ||
        (pretended && access.rights >= pretended) || acts++ >= ACTS_MAX)
        return false;

    struct deed *deed = oracle_begin(MALLORY, verb);
    deed->target = (node->meaning.owner + 1) % MALLORY;
    deed->rights = node->meaning.rights[deed->target] == RIGHTS_ADMIN ? RIGHTS_NONE : RIGHTS_ADMIN;
    struct named_change change = {.verb = verb,
                                  .mechanism = world.mechanism,
                                  .visibility =
                                      world.is_public ? VISIBILITY_PUBLIC : VISIBILITY_ANY,
                                  .zkp_rounds = ZKP_ROUNDS_MIN,
                                  .value = bytes_of_text(deed->value)};
    struct access claimed = access;
    claimed.rights = pretended ? (uint8_t)pretended : access.rights;
    struct buffer record CLEANUP(buffer_free) = {0};
    struct change_effects effects;
    struct error error;
    if (verb == NAMED_SET) {
        struct named_record usurped = base.record;
        usurped.acl.items[usurped.acl.count++] =
            (struct named_item){RIGHTS_READ, base.record.acl.items[0].authenticator};
        if (access.rights == RIGHTS_ADMIN)
            usurped.acl.items[0].authenticator = usurped.acl.items[access.position].authenticator;
        raid_forge(&record, &usurped, access.position);
    } else if (named_change_apply(&record, &base.record, &change, &user, &claimed,
                                  (struct enrolment){world.venue.holders, world.venue.n, 0},
                                  &effects, &error) != STATUS_OK) {
        return false;
    }
    oracle_register(buffer_bytes(&record), &base.record.id, deed);
    return raid_certify(certificate,
                        raid_proposal(&base.record, buffer_bytes(&record), access.position), prove);
}

static void commit(struct host *host, const struct ticket *certificate)
{
    liars_remember(certificate);
    raid_commit(host, certificate, oracle_find(&certificate->motion.record)->kept.record.encoded);
}

void rogue_reveal(void)
{
    struct host *victim = raid_victim();
    if (!withheld_count || !victim)
        return;
    cover(COVER_ROGUE_FORK);
    unsigned kept = withheld_count < WITHHELD_MAX ? withheld_count : WITHHELD_MAX;
    commit(victim, &withheld[dice_below(kept)].ticket);
}

static void write_at_once(void)
{
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    struct host *source = raid_victim();
    if (!source || !certify(&certificate, source, NAMED_PUT, RIGHTS_NONE))
        return;
    cover(COVER_ROGUE_WRITE);
    for (unsigned i = 0; i < world.venue.n; i++)
        commit(holder_at(i), &certificate.ticket);
}

/* Gets rival certificates for one version, and changes the base under each of the owner's bids. */
static void spend_hoard(struct host *source)
{
    if (spent == hoarded)
        for (spent = hoarded = 0;
             hoarded < HOARD_MAX && certify(&hoard[hoarded], source, NAMED_PUT, RIGHTS_NONE);)
            hoarded++;
    if (spent == hoarded)
        return;
    cover(COVER_ROGUE_HOARD);
    for (unsigned i = 0; i < world.venue.n; i++)
        commit(holder_at(i), &hoard[spent].ticket);
    spent++;
}

static void usurp(struct host *source)
{
    static const struct {
        enum named_verb verb;
        unsigned takes;
    } tries[] = {
        {NAMED_PUT, RIGHTS_READ | RIGHTS_WRITE},
        {NAMED_SET, RIGHTS_OWNER},
        {NAMED_DELETE, RIGHTS_OWNER},
    };
    unsigned which = dice_below(COUNT(tries));
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    cover(COVER_ROGUE_USURP);
    if (certify(&certificate, source, tries[which].verb, tries[which].takes))
        commit(source, &certificate.ticket);
}

static void withhold(struct host *source)
{
    struct kept_ticket certificate CLEANUP(kept_ticket_free) = {0};
    if (!certify(&certificate, source, NAMED_PUT, RIGHTS_NONE))
        return;
    cover(base.record.owned ? COVER_ROGUE_LURK : COVER_ROGUE_LURK_CLAIM);
    REQUIRE(kept_ticket_set(&withheld[withheld_count++ % WITHHELD_MAX], &certificate.ticket) ==
            STATUS_OK);
}

void rogue_react(const struct device *device, enum named_step step)
{
    struct host *source = raid_victim();
    if (world.calm || !source)
        return;
    if (hounds_owner && step == STEP_PROPOSE && device->user == oracle_newest()->meaning.owner)
        hoards ? spend_hoard(source) : write_at_once();
    else if (dice_one_in(step == STEP_COMMIT ? 2 : 4 * odds))
        withhold(source);
    else if (dice_one_in(odds))
        rogue_reveal();
    else if (dice_one_in(odds))
        usurp(source);
}
