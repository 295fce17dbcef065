#include "tests/sim/describe.h"

#include <inttypes.h>
#include <stdio.h>

#include "dht/repair/messages.h"
#include "tests/sim/device.h"
#include "tests/sim/history.h"

static void print_ballot(const struct proof *proof)
{
    for (unsigned tier = 0; tier <= proof->tier; tier++)
        printf("%c%" PRIu64 ".%02x", tier ? '/' : '@', proof->stamps[tier].turn.round,
               (unsigned)(proof->stamps[tier].turn.nonce >> 56));
}

static void print_record(const char *label, const struct record *record)
{
    if (!record)
        return;
    const struct write *write = history_identify(record);
    if (write)
        printf(" %sw%u", label, write->number);
    else
        printf(" %sFORGED", label);
    print_ballot(&record->proof);
}

void describe_request(const struct caller *caller, unsigned host, struct bytes message)
{
    static const char *const kinds[] = {"junk",  "get",        "prepare",    "accept", "commit",
                                        "learn", "put-blocks", "get-blocks", "space"};
    struct request request CLEANUP(request_free);
    enum status status = request_decode(&request, message);
    printf("%8" PRIu64 "    ", timeline_now());
    if (caller->link)
        printf("%s -> p%u #%" PRIu64, link_owner(caller->link), host, caller->id);
    else
        printf("%s -> p%u", caller->authority ? "authority" : "raid", host);
    if (message_kind(message) >= REQUEST_ROSTER) {
        static const char *const repair_kinds[] = {"roster", "summary", "list", "rows"};
        printf(" %s e%u\n", repair_kinds[message_kind(message) - REQUEST_ROSTER],
               world_entry_of(&request.index));
        return;
    }
    printf(" %s e%u", kinds[status == STATUS_OK ? request.kind : 0],
           world_entry_of(&request.index));
    if (request.kind == REQUEST_PREPARE)
        print_ballot(&request.prepare);
    print_record("", request.proposal);
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        print_record("", request.committed[tier]);
    if (request.blocks.count + request.wanted.count)
        printf(", %u blocks", request.blocks.count + request.wanted.count);
    putchar('\n');
}

void describe_reply(const struct link *link, uint64_t id, struct bytes message)
{
    static const char *const kinds[] = {"junk",    "done",   "state", "behind",
                                        "missing", "blocks", "space", "failed"};
    /* Stands for whichever record the client said that it knows. */
    struct record placeholder = {.references = 1};
    struct record *known[TIER_COUNT] = {&placeholder, &placeholder, &placeholder};
    struct reply reply;
    enum status status = reply_decode(&reply, message, known);
    static const char *const repair_kinds[] = {"roster",  "stale", "standing",
                                               "summary", "list",  "rows"};
    const char *kind = kinds[status == STATUS_OK && reply.kind < COUNT(kinds) ? reply.kind : 0];
    if (message_kind(message) >= REPLY_ROSTER && message_kind(message) <= REPLY_ROWS)
        kind = repair_kinds[message_kind(message) - REPLY_ROSTER];
    printf("%8" PRIu64 "    %s <- p%u #%" PRIu64 " %s", timeline_now(), link_owner(link),
           link->host, id, kind);
    if (reply.kind == REPLY_FAILED)
        printf(": %s", status_text(reply.cause));
    for (unsigned tier = 0; tier < TIER_COUNT; tier++) {
        if (reply.committed[tier] == &placeholder)
            printf(" known");
        else
            print_record("", reply.committed[tier]);
    }
    print_record("accepted:", reply.accepted);
    if (reply.has_prepare) {
        printf(" promised");
        print_ballot(&reply.prepare);
    }
    putchar('\n');
    reply_free(&reply);
}
