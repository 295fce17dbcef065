#include "tools/health/overview.h"

#include "tools/health/paths.h"
#include "tools/output.h"

enum writes overview_writes(const struct overview *overview)
{
    return overview->set_aside ? WRITES_LOST : mounts_worst(&overview->mounts);
}

static struct assessment assess(const struct overview *overview, const uint32_t *peers,
                                uint32_t count)
{
    const struct census *census = &overview->census;
    struct outage_tally tally = {0};
    struct assessment assessment = {.safety = SAFETY_SAFE};
    bool deceived = false;
    for (uint32_t i = 0; i < count; i++) {
        enum peer_state state = census_state(census, peers ? peers[i] : i);
        tally.counts[census_outage(census, peers ? peers[i] : i)]++;
        assessment.faulty += state != PEER_OK;
        deceived |= state == PEER_LYING || state == PEER_ROLLED_BACK || state == PEER_DAMAGED;
    }
    assessment.margin = census->roster->k - (int)assessment.faulty;
    assessment.cause = outage_verdict(&tally);
    if (assessment.margin < 0)
        assessment.safety = deceived ? SAFETY_UNSAFE : SAFETY_UNAVAILABLE;
    else if (!assessment.margin || overview_writes(overview) != WRITES_SAVED)
        assessment.safety = SAFETY_AT_RISK;
    return assessment;
}

struct assessment overview_assess(const struct overview *overview)
{
    return assess(overview, NULL, overview->census.roster->peer_count);
}

struct assessment overview_assess_path(const struct overview *overview)
{
    return assess(overview, overview->holders, overview->holder_count);
}

const char *safety_name(enum safety safety)
{
    static const char *const names[] = {[SAFETY_SAFE] = "safe",
                                        [SAFETY_AT_RISK] = "at risk",
                                        [SAFETY_UNAVAILABLE] = "unavailable",
                                        [SAFETY_UNSAFE] = "unsafe"};
    return names[safety];
}

const char *peer_state_name(enum peer_state state)
{
    static const char *const names[] = {
        [PEER_OK] = "ok",       [PEER_CATCHING_UP] = "catching up",
        [PEER_FULL] = "full",   [PEER_DAMAGED] = "damaged",
        [PEER_SLOW] = "slow",   [PEER_REFUSING] = "refusing",
        [PEER_DOWN] = "down",   [PEER_ROLLED_BACK] = "rolled back",
        [PEER_LYING] = "lying",
    };
    return names[state];
}

/* A peer may claim any number, and JSON's stop at 2^63. */
static json_int_t clamp(uint64_t number)
{
    return number > INT64_MAX ? INT64_MAX : (json_int_t)number;
}

/* Takes the item. Leaves NULL in *list if either is, or if memory ran out. */
static void append(json_t **list, json_t *item)
{
    if (json_array_append_new(*list, item) != 0) {
        json_decref(*list);
        *list = NULL;
    }
}

static json_t *describe_standing(const struct standing *standing)
{
    return json_pack("{sI sI sI sb sb sb sf sI sI sI ss?}", "roster",
                     clamp(standing->roster_number), "used_bytes", clamp(standing->used_bytes),
                     "free_bytes", clamp(standing->free_bytes), "caught_up", standing->caught_up,
                     "compared", standing->compared, "scrubbing", standing->scrubbing, "progress",
                     standing->permille / 1000.0, "entries_pulled", clamp(standing->entries_pulled),
                     "damage_found", clamp(standing->damage_found), "damage_mended",
                     clamp(standing->damage_mended), "obstacle",
                     standing->obstacle == STATUS_OK ? NULL : obstacle_text(standing->obstacle));
}

static json_t *describe_peer(const struct census *census, uint32_t position)
{
    static const struct suspect blameless;
    const struct roster_peer *peer = &census->roster->peers[position];
    const struct peer_health *health = &census->peers[position];
    const struct suspect *suspect = evidence_against(&census->evidence, &peer->key);
    const uint64_t *counts = suspect ? suspect->counts : blameless.counts;
    return json_pack("{ss ss? ss? ss ss? sb ss? so so s{sI sI sI sI}}", "name", peer->name,
                     "address", peer->address[0] ? peer->address : NULL, "reached_at",
                     health->address[0] ? health->address : NULL, "state",
                     peer_state_name(census_state(census, position)), "cause",
                     outage_words(census_outage(census, position))->name, "leaving",
                     position >= census->roster->peer_count, "error",
                     health->failure[0] ? health->failure : NULL, "latency_ms",
                     health->answered ? json_real((double)health->latency_us / 1000) : json_null(),
                     "standing",
                     health->has_standing ? describe_standing(&health->standing) : json_null(),
                     "evidence", "forgeries", clamp(counts[OFFENCE_FORGERY]), "garbled_replies",
                     clamp(counts[OFFENCE_GARBAGE]), "rollbacks", clamp(counts[OFFENCE_ROLLBACK]),
                     "bad_blocks", clamp(counts[OFFENCE_BAD_BLOCK]));
}

static const char *writes_name(enum writes writes)
{
    static const char *const names[] = {[WRITES_SAVED] = "saved",
                                        [WRITES_UNSAVED] = "unsaved",
                                        [WRITES_UNKNOWN] = "unknown",
                                        [WRITES_LOST] = "lost"};
    return names[writes];
}

static json_t *describe_mounts(const struct mounts *mounts)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < mounts->count; i++) {
        const struct asked_mount *mount = &mounts->mounts[i];
        append(&list, json_pack("{so ss sb sI sb}", "path", json_of_path(mount->path), "writes",
                                writes_name(mount_writes(mount)), "answered", mount->answered,
                                "unsaved_files", (json_int_t)mount->dirty_files, "lost_writes",
                                mount->lost_data));
    }
    return list;
}

static json_t *describe_path(const struct overview *overview)
{
    if (!overview->holder_count)
        return json_null();
    json_t *holders = json_array();
    for (unsigned i = 0; i < overview->holder_count; i++)
        append(&holders, json_string(overview->census.roster->peers[overview->holders[i]].name));
    return json_pack("{so si}", "holders", holders, "faults_bearable",
                     overview_assess_path(overview).margin);
}

enum status overview_print_json(const struct overview *overview, struct error *error)
{
    const struct roster *roster = overview->census.roster;
    json_t *peers = json_array();
    for (uint32_t i = 0; i < roster_active_count(roster); i++)
        append(&peers, describe_peer(&overview->census, i));
    struct assessment assessment = overview_assess(overview);
    return output_json(
        json_pack("{ss ss? ss? si si sI si si sb so so s{sb so} si so}", "state",
                  safety_name(assessment.safety), "cause", outage_words(assessment.cause)->name,
                  "advice", outage_words(assessment.cause)->cure, "faults_bearable",
                  assessment.margin, "faulty", assessment.faulty, "roster", clamp(roster->number),
                  "k", roster->k, "replicas", roster->n, "local", overview->local, "peers", peers,
                  "mounts", describe_mounts(&overview->mounts), "pending", "roster_change",
                  roster->moving, "revocations",
                  overview->knows_revocations ? json_integer(overview->revocations) : json_null(),
                  "set_aside", overview->set_aside, "path", describe_path(overview)),
        error);
}
