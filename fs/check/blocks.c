/* The half of replicas.h that walks an entry's tree. */
#include <stdlib.h>
#include <uthash.h>

#include "fs/check/replicas.h"

#define BLOCKS_PATIENCE_MS 60000
#define BLOCKS_AT_ONCE 24 /* full leaves that fit one reply */
/* An honest peer answers for at least this many, however large they are. */
#define BLOCKS_PER_REPLY_MIN (BATCH_SIZE_MAX / BLOCK_SIZE_MAX)

/* A few nodes that share their children could stand for 2^48 leaves, so each is entered once. */
struct entered {
    struct hash hash;
    UT_hash_handle hh;
};

struct survey {
    struct inspector *inspector;
    struct inspection *inspection;
    bool mend;
    struct entered *entered;
};

/* One request's worth of blocks. */
struct round {
    struct request request;
    unsigned count;                     /* that every holder has answered for */
    struct bytes sound[BLOCKS_AT_ONCE]; /* in some answer; empty if in none */
    size_t question_count;
    struct copy *copies[REPLICAS_MAX];
    struct question questions[REPLICAS_MAX];
};

static void round_free(struct round **round)
{
    if (*round)
        questions_free((*round)->questions, (*round)->question_count);
    free(*round);
}

/* Whether the holder's list can be used. If not, its flaw says why. */
static bool check_answer(const struct round *round, size_t position)
{
    const struct question *question = &round->questions[position];
    struct copy *copy = round->copies[position];
    unsigned asked = round->request.wanted.count;
    unsigned given = question->reply.blocks.count;
    bool lists = question->status == STATUS_OK && question->reply.kind == REPLY_BLOCKS;
    if (lists && given <= asked && (given == asked || given >= BLOCKS_PER_REPLY_MIN))
        return true;
    if (lists || question->status == STATUS_MALFORMED)
        copy->flaw = FLAW_FORGED;
    else if (copy->flaw != FLAW_CATCHING_UP)
        copy->flaw = FLAW_UNHEARD;
    return false;
}

static void ask(const struct survey *survey, struct round *round)
{
    struct inspection *inspection = survey->inspection;
    /* Also those with a flawed record, which may have the last copy of a block. */
    for (unsigned i = 0; i < inspection->copy_count; i++) {
        struct copy *copy = &inspection->copies[i];
        if (copy->flaw == FLAW_UNHEARD)
            continue;
        round->copies[round->question_count] = copy;
        round->questions[round->question_count++] =
            (struct question){.peer = copy->peer, .request = &round->request};
    }
    probe_ask(survey->inspector->probe, round->questions, round->question_count,
              BLOCKS_PATIENCE_MS);
    round->count = round->request.wanted.count;
    for (size_t i = 0; i < round->question_count; i++) {
        if (!check_answer(round, i))
            round->copies[i] = NULL;
        else if (round->questions[i].reply.blocks.count < round->count)
            round->count = round->questions[i].reply.blocks.count;
    }
}

static void find_sound_blocks(const struct survey *survey, struct round *round)
{
    struct inspection *inspection = survey->inspection;
    uint64_t bytes = 0;
    for (unsigned i = 0; i < round->count; i++) {
        for (size_t from = 0; from < round->question_count && !round->sound[i].size; from++) {
            struct bytes block = round->questions[from].reply.blocks.blocks[i];
            if (!round->copies[from] || !block.size)
                continue;
            struct hash hash = hash_of(block);
            if (hash_equal(&hash, &round->request.wanted.hashes[i]))
                round->sound[i] = block;
        }
        inspection->lost_blocks += !round->sound[i].size;
        bytes += round->sound[i].size;
    }
    inspection->blocks += round->count;
    inspection->bytes += bytes;
    if (survey->inspector->progress)
        survey->inspector->progress(survey->inspector->context, bytes);
}

/* The answer does not matter: a repair counts only once a new inspection has found it done. */
static void tell(const struct survey *survey, const struct copy *copy, struct request *request)
{
    struct question question = {.peer = copy->peer, .request = request};
    request->index = survey->inspection->index;
    probe_ask(survey->inspector->probe, &question, 1, BLOCKS_PATIENCE_MS);
    questions_free(&question, 1);
}

static void compare(const struct survey *survey, const struct round *round, size_t position)
{
    struct copy *copy = round->copies[position];
    struct request request = {.kind = REQUEST_PUT_BLOCKS};
    size_t size = 0;
    for (unsigned i = 0; i < round->count; i++) {
        struct bytes sound = round->sound[i];
        if (sound.size && bytes_equal(round->questions[position].reply.blocks.blocks[i], sound))
            continue;
        copy->bad_blocks++;
        if (copy->flaw == FLAW_NONE)
            copy->flaw = FLAW_BAD_BLOCKS;
        if (!survey->mend || !sound.size)
            continue;
        if (size + sound.size > BATCH_SIZE_MAX) {
            tell(survey, copy, &request);
            request.blocks.count = 0;
            size = 0;
        }
        request.blocks.blocks[request.blocks.count++] = sound;
        size += sound.size;
    }
    if (request.blocks.count)
        tell(survey, copy, &request);
}

/* STATUS_EXISTS if it has been entered before. */
static enum status enter(struct survey *survey, const struct hash *hash)
{
    struct entered *entered = NULL;
    HASH_FIND(hh, survey->entered, hash, sizeof(*hash), entered);
    if (entered)
        return STATUS_EXISTS;
    entered = calloc(1, sizeof(*entered));
    if (!entered)
        return STATUS_NO_MEMORY;
    entered->hash = *hash;
    HASH_ADD(hh, survey->entered, hash, sizeof(*hash), entered);
    if (entered->hh.tbl)
        return STATUS_OK;
    free(entered);
    return STATUS_NO_MEMORY;
}

static enum status visit(struct survey *survey, const struct hash *hashes, unsigned count,
                         unsigned height_limit);

/* Recurses at most TREE_HEIGHT_MAX deep. */
// NOLINTNEXTLINE(misc-no-recursion)
static enum status descend(struct survey *survey, const struct hash *hash, struct bytes block,
                           unsigned height_limit)
{
    uint8_t height = 0;
    struct node node;
    if (!block.size || block_height(block, &height) != STATUS_OK || height == 0)
        return STATUS_OK;
    /* No honest peer has taken such a tree, so nothing below can be had. */
    if (height > height_limit || node_read(&node, block) != STATUS_OK) {
        survey->inspection->lost_blocks++;
        return STATUS_OK;
    }
    enum status status = enter(survey, hash);
    if (status != STATUS_OK)
        return status == STATUS_EXISTS ? STATUS_OK : status;
    unsigned count = 0;
    for (unsigned i = 0; i < NODE_FANOUT; i++)
        if (!hash_is_zero(&node.children[i]))
            node.children[count++] = node.children[i];
    return visit(survey, node.children, count, height - 1U);
}

// NOLINTNEXTLINE(misc-no-recursion)
static enum status visit(struct survey *survey, const struct hash *hashes, unsigned count,
                         unsigned height_limit)
{
    for (unsigned done = 0; done < count;) {
        struct round *round CLEANUP(round_free) = calloc(1, sizeof(*round));
        if (!round)
            return STATUS_NO_MEMORY;
        round->request.kind = REQUEST_GET_BLOCKS;
        round->request.index = survey->inspection->index;
        struct hash_list *wanted = &round->request.wanted;
        for (; wanted->count < BLOCKS_AT_ONCE && done + wanted->count < count; wanted->count++)
            wanted->hashes[wanted->count] = hashes[done + wanted->count];
        ask(survey, round);
        if (probe_is_outdated(survey->inspector->probe))
            return STATUS_CONFLICT;
        find_sound_blocks(survey, round);
        for (size_t i = 0; i < round->question_count; i++)
            if (round->copies[i])
                compare(survey, round, i);
        for (unsigned i = 0; i < round->count; i++)
            TRY(descend(survey, &wanted->hashes[i], round->sound[i], height_limit));
        done += round->count;
    }
    return STATUS_OK;
}

static void teach_records(const struct survey *survey)
{
    const struct inspection *inspection = survey->inspection;
    struct request request = {.kind = REQUEST_LEARN};
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        request.committed[tier] = inspection->newest[tier];
    for (unsigned i = 0; i < inspection->copy_count; i++)
        if (inspection->copies[i].flaw != FLAW_NONE && inspection->copies[i].flaw != FLAW_UNHEARD)
            tell(survey, &inspection->copies[i], &request);
}

enum status inspect_blocks(struct inspector *inspector, struct inspection *inspection, bool mend)
{
    const struct record *value = inspection->newest[TIER_VALUE];
    struct survey survey = {inspector, inspection, mend, NULL};
    inspection->blocks = inspection->bytes = inspection->lost_blocks = 0;
    enum status status = STATUS_OK;
    if (value && !hash_is_zero(&value->content.root))
        status = visit(&survey, &value->content.root, 1, TREE_HEIGHT_MAX);
    struct entered *entered = survey.entered;
    HASH_CLEAR(hh, survey.entered);
    while (entered) {
        struct entered *next = entered->hh.next;
        free(entered);
        entered = next;
    }
    if (status == STATUS_OK && mend && value)
        teach_records(&survey);
    return status;
}
