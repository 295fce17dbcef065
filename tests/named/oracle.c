#include "tests/named/oracle.h"

#include <stdio.h>
#include <string.h>

#include "dht/named/run.h"
#include "tests/named/coverage.h"

#define NODES_MAX 2048
#define DEEDS_MAX 2048

static struct revision nodes[NODES_MAX]; /* the first stands for an entry that was never written */
static struct deed deeds[DEEDS_MAX];
static unsigned node_count, deed_count;
static const struct revision *newest, *acknowledged, *last_read;

static uint64_t version_of(const struct revision *node)
{
    return node->kept.record.version;
}

void oracle_reset(void)
{
    while (node_count)
        kept_record_free(&nodes[--node_count].kept);
    nodes[node_count++] =
        (struct revision){.meaning.owner = NOBODY, .legal = true, .committed = true};
    deed_count = 0;
    newest = acknowledged = last_read = nodes;
}

struct deed *oracle_begin(unsigned user, enum named_verb verb)
{
    REQUIRE(deed_count < DEEDS_MAX);
    struct deed *deed = &deeds[deed_count];
    *deed =
        (struct deed){.number = deed_count++, .user = user, .verb = verb, .floor = acknowledged};
    deed->began_ms = timeline_now();
    (void)snprintf(deed->value, sizeof(deed->value), "the value of put %u", deed->number);
    return deed;
}

const struct revision *oracle_newest(void)
{
    return newest;
}

const struct revision *oracle_find(const struct hash *id)
{
    for (unsigned i = node_count; i-- > 0;)
        if (hash_equal(&nodes[i].kept.record.id, id))
            return &nodes[i];
    return NULL;
}

/* The paper's rules, in terms of users. Returns whether they allow the deed. */
static bool apply(struct meaning *meaning, const struct deed *deed)
{
    if (deed->verb == NAMED_DELETE) {
        bool owns = meaning->owner == deed->user;
        *meaning = (struct meaning){.owner = NOBODY};
        return owns;
    }
    if (meaning->owner == NOBODY) {
        meaning->owner = deed->user;
        meaning->rights[deed->user] = RIGHTS_OWNER;
    }
    unsigned own = meaning->rights[deed->user];
    if (deed->verb == NAMED_PUT) {
        meaning->last_put = deed;
        return own & RIGHTS_WRITE;
    }
    unsigned had = meaning->rights[deed->target];
    meaning->rights[deed->target] = (uint8_t)deed->rights;
    unsigned above = had > deed->rights ? had : deed->rights;
    return own >= RIGHTS_ADMIN && own > above;
}

const struct revision *oracle_register(struct bytes record, const struct hash *base,
                                       const struct deed *deed)
{
    const struct revision *parent = oracle_find(base);
    if (!parent) {
        report_violation(CHECK_AUTHORISED, "operation %u builds on a forgery", deed->number);
        return nodes;
    }
    REQUIRE(node_count < NODES_MAX);
    struct revision *node = &nodes[node_count++];
    *node = (struct revision){.parent = parent, .deed = deed, .meaning = parent->meaning};
    REQUIRE(kept_record_set(&node->kept, record) == STATUS_OK);
    node->legal = apply(&node->meaning, deed) || parent->deed == deed;
    TRACE("operation %u makes version %u, %02x%02x", deed->number, (unsigned)version_of(node),
          node->kept.record.id.bytes[0], node->kept.record.id.bytes[1]);
    if (parent->deed == deed)
        cover(COVER_REPEATED);
    for (const struct revision *other = nodes + 1; other < node; other++)
        if (other->parent == parent && parent->meaning.owner == NOBODY)
            cover(COVER_RACE);
    return node;
}

static void search(struct bytes request, struct bytes secret, const char *what)
{
    if (memmem(request.data, request.size, secret.data, secret.size))
        report_violation(CHECK_PRIVATE, "a request shows %s", what);
}

void oracle_overhear(const struct device *device, uint32_t peer, struct bytes request)
{
    struct named_request named;
    REQUIRE(open_request(&named, request));
    if (peer == 0)
        TRACE("operation %d sends step %u for version %u",
              device->deed ? (int)device->deed->number : -1, named.step,
              (unsigned)(named.motion.version | named.ticket.motion.version));
    if (named.step == STEP_COMMIT && named.record.size && device->deed &&
        device->deed->verb == NAMED_GET)
        cover(COVER_TAUGHT);
    if (named.step != STEP_PROPOSE)
        return;
    if (named.ticket.kind)
        cover(COVER_ADOPTED);
    if (named.insists)
        cover(COVER_INSISTED);
    const struct revision *base = oracle_find(&named.motion.base);
    if (world.mechanism == &mechanism_oth && base && base->kept.record.owned &&
        named.proof.size != sizeof(struct secret))
        cover(COVER_SPARE_KEY);
    if (oracle_find(&named.motion.record))
        return;
    oracle_register(named.record, &named.motion.base, device->deed);
    search(request, bytes_of_text(ENTRY_NAME), "the name");
    for (unsigned user = 0; user < USERS; user++)
        search(request, BYTES_OF(world.identities[user].signer.public_key), "an identity");
    if (!world.is_public)
        search(request, bytes_of_text("the value of"), "a value");
}

static bool descends(const struct revision *heir, const struct revision *ancestor)
{
    while (heir && heir != ancestor)
        heir = heir->parent;
    return heir != NULL;
}

static struct named_user user_of(unsigned user)
{
    return (struct named_user){.identity = &world.identities[user], .index = world.name.index};
}

struct secret oracle_data_key(const struct revision *node)
{
    if (node->meaning.owner == NOBODY)
        return (struct secret){0};
    struct named_user owner = user_of(node->meaning.owner);
    struct access access;
    REQUIRE(access_open(&access, &node->kept.record, &owner) == STATUS_OK);
    access_find_key(&access, &node->kept.record.acl, &owner);
    if (access.rights != RIGHTS_OWNER || !access.has_data_key)
        report_violation(CHECK_COMPLETES, "version %u locks its owner out",
                         (unsigned)version_of(node));
    return access.data_key.signer.seed;
}

/* Someone who has just lost the right to read tries the key that they had. */
static void check_revocation(const struct revision *node)
{
    const struct deed *deed = node->deed;
    if (deed->verb != NAMED_SET || node->parent->meaning.rights[deed->target] <= deed->rights)
        return;
    cover(COVER_REVOKED);
    if (world.is_public || !node->meaning.last_put || deed->rights & RIGHTS_READ ||
        !(node->parent->meaning.rights[deed->target] & RIGHTS_READ))
        return;
    cover(COVER_SECRET_TRIED);
    struct named_user former = user_of(deed->target);
    struct buffer value CLEANUP(buffer_free) = {0};
    struct error error;
    former.handed_key = oracle_data_key(node->parent);
    if (named_read(&value, &node->kept.record, &former, &error) == STATUS_OK)
        report_violation(CHECK_SECRET, "operation %u leaves a former reader the key", deed->number);
}

void oracle_inspect(struct host *host)
{
    if (host->lies)
        return;
    struct buffer row CLEANUP(buffer_free) = {0};
    struct bytes record = host_record(host, &row);
    struct hash id = record.size ? hash_of(record) : (struct hash){0};
    struct revision *node = (struct revision *)oracle_find(&id);
    if (!node || !node->legal) {
        report_violation(CHECK_AUTHORISED, "an honest holder has committed %s",
                         node ? "a change without the right" : "a forgery");
        return;
    }
    if (node->committed)
        return;
    TRACE("holder %u commits version %u, of operation %u", position_of(host),
          (unsigned)version_of(node), node->deed->number);
    /* Two records for one version take a rogue, or a commit that a change of holders cut short. */
    if (!world.has_rogue && !world.roster.generation && !descends(newest, node) &&
        !descends(node, newest))
        report_violation(CHECK_LINEARIZABLE, "version %u forks", (unsigned)version_of(node));
    node->committed = true;
    if (version_of(node) >= version_of(newest))
        newest = node;
    if (node->deed->verb == NAMED_DELETE)
        cover(COVER_DELETED);
    else if (node->parent->meaning.owner == NOBODY && version_of(node) > 1)
        cover(COVER_RECLAIMED);
    check_revocation(node);
}

static void check_read(const struct deed *deed, const struct revision *node)
{
    const struct meaning *meaning = &node->meaning;
    bool may_read = meaning->rights[deed->user] & RIGHTS_READ;
    enum status expected = meaning->last_put ? STATUS_OK : STATUS_NOT_FOUND;
    if (meaning->owner != NOBODY && !may_read && !world.is_public)
        expected = STATUS_DENIED;
    struct named_user user = user_of(deed->user);
    if (may_read && world.mechanism != &mechanism_pk)
        user.handed_key = oracle_data_key(node);
    struct buffer value CLEANUP(buffer_free) = {0};
    struct error error;
    enum status status = named_read(&value, &node->kept.record, &user, &error);
    if (status != expected ||
        (status == STATUS_OK &&
         !bytes_equal(buffer_bytes(&value), bytes_of_text(meaning->last_put->value))))
        report_violation(status == STATUS_OK ? CHECK_SECRET : CHECK_COMPLETES,
                         "operation %u reads wrongly: %s", deed->number, status_text(status));
}

static bool had_honest_rival(const struct deed *deed)
{
    for (const struct deed *other = deeds; other < deeds + deed_count; other++)
        if (other != deed && other->user != MALLORY && other->verb != NAMED_GET &&
            (!other->ended_ms || other->ended_ms >= deed->began_ms))
            return true;
    return false;
}

static void check_failure(const struct deed *deed, const struct named_job *job,
                          const struct revision *base)
{
    enum status cause = job->job.status;
    if (deed->outcome == STATUS_UNCERTAIN)
        cover(COVER_UNCERTAIN);
    if (cause == STATUS_CANCELLED || (world.climate != CLIMATE_MINORITY && !world.calm))
        return;
    /* A rogue can crowd out its equals, and leave doubt about a change that it has contested. */
    bool excused =
        world.has_rogue && !world.calm &&
        (cause == STATUS_CONFLICT ? base->meaning.owner != deed->user : cause != STATUS_NO_QUORUM);
    /* Slow steps leave few attempts against rivals. */
    if (timeline_now() + 2 * REPLY_DEADLINE_MS >= deed->began_ms + NAMED_DEADLINE_MS &&
        job->run->retries <= NAMED_DEADLINE_MS / REPLY_DEADLINE_MS &&
        (world.has_rogue || had_honest_rival(deed)))
        cover(COVER_STARVED);
    else if (!excused)
        report_violation(CHECK_COMPLETES, "operation %u fails: %s", deed->number,
                         status_text(cause));
}

/* An admin of a ZKP or an OTH entry may have been handed a key that has been replaced since. */
static bool lacks_key(const struct deed *deed, const struct named_job *job,
                      const struct revision *base)
{
    struct secret key = oracle_data_key(base);
    return deed->verb == NAMED_SET && world.mechanism != &mechanism_pk &&
           base->meaning.rights[deed->user] == RIGHTS_ADMIN &&
           !secret_equal(&key, &job->user.handed_key);
}

void oracle_end(struct deed *deed, const struct named_job *job)
{
    deed->ended_ms = timeline_now();
    deed->outcome = named_job_outcome(job);
    TRACE("operation %u ends: %s", deed->number, status_text(deed->outcome));
    bool has_read = deed->verb == NAMED_GET && deed->outcome == STATUS_OK;
    const struct revision *node =
        oracle_find(has_read ? &job->found.record.id : &job->run->base.record.id);
    if (!node || !node->legal) {
        report_violation(CHECK_AUTHORISED, "operation %u takes a forgery", deed->number);
        return;
    }
    bool refused = deed->outcome == STATUS_DENIED || deed->outcome == STATUS_NOT_OWNER ||
                   deed->outcome == STATUS_NOT_FOUND;
    if (deed->outcome != STATUS_OK && !refused) {
        check_failure(deed, job, node);
        return;
    }
    if (!descends(node, deed->floor))
        report_violation(CHECK_LINEARIZABLE, "operation %u sees version %u, which lacks version %u",
                         deed->number, (unsigned)version_of(node),
                         (unsigned)version_of(deed->floor));
    struct meaning meaning = node->meaning;
    if (refused) {
        cover(COVER_DENIED);
        if (apply(&meaning, deed) && !lacks_key(deed, job, node))
            report_violation(CHECK_COMPLETES, "operation %u is refused its right", deed->number);
    } else if (has_read) {
        check_read(deed, node);
        last_read = node;
    } else if (job->run->certificate.ticket.kind) {
        cover(job->run->certificate.ticket.kind == TICKET_FIRST ? COVER_FAST : COVER_PAXOS);
    }
    /* A rogue can replace what has only been read. */
    bool binding = !world.has_rogue || (!refused && !has_read);
    if (binding && version_of(node) > version_of(acknowledged))
        acknowledged = node;
}

void oracle_conclude(void)
{
    for (const struct deed *deed = deeds; deed < deeds + deed_count; deed++) {
        unsigned count = 0;
        for (const struct revision *node = last_read; node; node = node->parent)
            count += node->deed == deed;
        if (deed->verb == NAMED_GET || !deed->ended_ms)
            continue;
        if (deed->outcome == STATUS_OK && !count)
            report_violation(CHECK_DURABLE, "operation %u is lost", deed->number);
        if (count > 1 && !world.has_rogue)
            report_violation(CHECK_ONCE, "operation %u has been applied twice", deed->number);
        if (count && deed->outcome != STATUS_OK && deed->outcome != STATUS_UNCERTAIN &&
            !world.has_rogue)
            report_violation(CHECK_REFUSAL, "operation %u has failed, yet taken effect",
                             deed->number);
    }
}
