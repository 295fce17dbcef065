#include "dht/health/outage.h"

#include <string.h>

#include "acl/status.h"
#include "dht/discovery/overlay.h"

static const struct outage_words words[OUTAGE_COUNT] = {
    [OUTAGE_STALE_INVITE] = {"stale invite", "this machine's invite is no longer valid",
                             "ask a member for a new invite, and run 'krac net join INVITE'"},
    [OUTAGE_RELEASE] = {"release", "the two sides run releases that do not work together",
                        "upgrade krac on the older side"},
    [OUTAGE_NO_DISCOVERY] = {"no discovery", "this machine cannot find a peer without an address",
                             "install OpenDHT and a krac that was built with it, or have the "
                             "authority run 'krac net address NAME HOST:PORT'"},
    [OUTAGE_NO_ROUTE] = {"no route", "this machine has no route there",
                         "check its connection, or its VPN"},
    [OUTAGE_FORBIDDEN] = {"forbidden", "this machine does not allow the connection",
                          "check its firewall, its routes or its sandbox"},
    [OUTAGE_RESOURCES] = {"resources", "this machine is short of descriptors or memory",
                          "close something, or raise 'ulimit -n'"},
    [OUTAGE_NAMES] = {"dns", "this machine's name lookups fail",
                      "check its connection and its DNS, and the names in 'krac net show'"},
    [OUTAGE_STRANGER] = {"stranger", "something else answers at the roster's address",
                         "log in to this network if it has a portal; if peers have moved, pass a "
                         "new invite to 'krac net join'"},
    [OUTAGE_CUT_OFF] = {"cut off", "nothing comes back from any of them",
                        "most likely this machine's own connection is down, so check that first"},
    [OUTAGE_NOT_RUNNING] = {"not running", "connections are refused",
                            "start the peers with 'krac peer run'; if they do run, check the "
                            "firewalls, or get a new invite in case they have moved"},
    [OUTAGE_UNANNOUNCED] = {"unannounced", "discovery finds no address",
                            "start the peers with 'krac peer run'; if they do run, get a new "
                            "invite in case the access key has changed"},
    [OUTAGE_SILENT] = {"silent", "requests go unanswered",
                       "check this machine's connection, and then the peers"},
    [OUTAGE_BROKEN] = {"broken", "connections break",
                       "check this machine's connection, and then the peers' logs"},
    [OUTAGE_SLOW] = {"slow", "answers take over 2 s",
                     "check whether this machine's link is slow or busy, and then the peers"},
    [OUTAGE_FULL] = {"full", "space has run out", "delete files, or give the peers more space"},
    [OUTAGE_CATCHING_UP] = {"catching up", "catching up is not done", "wait for that"},
    [OUTAGE_FAULT] = {"fault", "peers lie or have damaged stores",
                      "run 'krac fsck', and replace those that lie"},
};

/* The system's errors come in libuv's words or in the C library's. The first match counts. */
static const struct {
    const char *phrase;
    enum outage outage;
} signs[] = {
    {"refuses the access key", OUTAGE_STALE_INVITE},
    {"upgrade", OUTAGE_RELEASE},
    {OVERLAY_MISSING, OUTAGE_NO_DISCOVERY},
    {"network is unreachable", OUTAGE_NO_ROUTE},
    {"network is down", OUTAGE_NO_ROUTE},
    {"address not available", OUTAGE_NO_ROUTE},
    {"cannot assign requested address", OUTAGE_NO_ROUTE},
    {"address family", OUTAGE_NO_ROUTE},
    {"not permitted", OUTAGE_FORBIDDEN},
    {"permission denied", OUTAGE_FORBIDDEN},
    {"too many open files", OUTAGE_RESOURCES},
    {"memory", OUTAGE_RESOURCES},
    {"its name", OUTAGE_NAMES},
    {"not the one in the roster", OUTAGE_STRANGER},
    {"does not speak", OUTAGE_STRANGER},
    {"wrong version number", OUTAGE_STRANGER},
    {"handshake failure", OUTAGE_STRANGER},
    {"connection refused", OUTAGE_NOT_RUNNING},
    {"announced no address", OUTAGE_UNANNOUNCED},
    {"answer", OUTAGE_SILENT},
    {"timed out", OUTAGE_SILENT},
    {"host", OUTAGE_SILENT}, /* is unreachable, or has no route to it: either end's link */
};

const struct outage_words *outage_words(enum outage outage)
{
    return &words[outage];
}

bool outage_clears_peers(enum outage outage)
{
    return outage != OUTAGE_NONE && outage < OUTAGE_NOT_RUNNING;
}

enum outage outage_of(const char *failure)
{
    for (size_t i = 0; i < COUNT(signs); i++)
        if (strcasestr(failure, signs[i].phrase))
            return signs[i].outage;
    return failure[0] ? OUTAGE_BROKEN : OUTAGE_NONE;
}

enum outage outage_verdict(const struct outage_tally *tally)
{
    enum outage commonest = OUTAGE_NONE;
    unsigned most = 0;
    unsigned peers = tally->counts[OUTAGE_NONE];
    for (enum outage outage = OUTAGE_NONE + 1; outage < OUTAGE_COUNT; outage++) {
        peers += tally->counts[outage];
        if (tally->counts[outage] > most) {
            most = tally->counts[outage];
            commonest = outage;
        }
    }
    return commonest == OUTAGE_SILENT && most == peers && peers > 1 ? OUTAGE_CUT_OFF : commonest;
}
