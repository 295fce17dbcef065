/* krac peer: a machine that stores other people's encrypted entries. */
#include "dht/peer.h"
#include "dht/net/address.h"
#include "tools/commands/commands.h"
#include "tools/supervisor.h"
#include "tools/text.h"
#include "tools/token.h"

#define SECONDS_MAX (365 * 24 * 60 * 60)

enum {
    OPTION_JOIN = OPTION_OWN,
    OPTION_LISTEN,
    OPTION_CAPACITY,
    OPTION_GRACE,
    OPTION_METRICS,
    OPTION_REPAIR,
    OPTION_SCRUB,
};

static enum status run_init(const struct arguments *arguments, struct error *error)
{
    struct public_key key;
    TRY(peer_init(arguments->operands[0], &key, error));
    return token_print_key(TOKEN_PEER_KEY, &key, error);
}

static enum status read_duration(const struct arguments *arguments, int key, const char *spelling,
                                 uint64_t *duration_ms, struct error *error)
{
    uint64_t seconds = 0;
    TRY(arguments_number(arguments, key, spelling, 1, SECONDS_MAX, &seconds, error));
    *duration_ms = seconds * 1000;
    return STATUS_OK;
}

static enum status read_limits(struct peer_options *options, const struct arguments *arguments,
                               struct error *error)
{
    const char *capacity = arguments_option(arguments, OPTION_CAPACITY);
    if (capacity && (!text_to_size(capacity, &options->capacity_bytes) || !options->capacity_bytes))
        return fail(error, STATUS_INVALID,
                    "--capacity takes a size above zero, such as 500M or 10G, not '%s'", capacity);
    TRY(read_duration(arguments, OPTION_GRACE, "--grace", &options->grace_ms, error));
    TRY(read_duration(arguments, OPTION_REPAIR, "--repair", &options->repair_interval_ms, error));
    return read_duration(arguments, OPTION_SCRUB, "--scrub", &options->scrub_interval_ms, error);
}

static enum status run_peer(const struct arguments *arguments, struct error *error)
{
    struct peer_options options = {.directory = arguments->operands[0],
                                   .listen = arguments_option(arguments, OPTION_LISTEN),
                                   .metrics = arguments_option(arguments, OPTION_METRICS)};
    TRY(read_limits(&options, arguments, error));
    struct address address;
    if (options.listen)
        TRY(address_parse(&address, options.listen, error));
    if (options.metrics)
        TRY(address_parse(&address, options.metrics, error));
    struct buffer invite CLEANUP(buffer_free) = {.secret = true};
    const char *join = arguments_option(arguments, OPTION_JOIN);
    if (join) {
        TRY(token_read(&invite, TOKEN_INVITE, join, error));
        token_conceal(join);
    }
    options.invite = buffer_bytes(&invite);
    /* The command line has been checked, so nothing that fails from here on is wrong usage. */
    enum status status = peer_run(&options, error);
    return status == STATUS_INVALID ? STATUS_IO : status;
}

static enum status run_supervisor(const struct arguments *arguments, struct error *error)
{
    struct home home;
    TRY(home_at(&home, arguments->operands[0], error));
    return supervisor_run(&home, error);
}

const struct command peer_commands[] = {
    {
        .name = "peer init",
        .operands = "DIR",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Make a peer's key and store, and print its public key",
        .details = "Give the key to the network's authority, for 'krac net add'.\n"
                   "On an existing peer this changes nothing, and prints the key again.",
        .example = "krac peer init /var/lib/krac > p0.key",
        .run = run_init,
    },
    {
        .name = "peer run",
        .operands = "DIR",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Run a peer in the foreground",
        .details =
            "The first start needs --join; later ones may repeat it. SIGTERM stops the peer.",
        .example = "krac peer run /var/lib/krac --join invite --capacity 500G",
        .options = {{OPTION_JOIN, "join", "INVITE", "the network to serve"},
                    {OPTION_LISTEN, "listen", "HOST:PORT",
                     "listen here, not at the roster's address"},
                    {OPTION_CAPACITY, "capacity", "SIZE", "store at most this much, such as 10G"},
                    {OPTION_GRACE, "grace", "SECONDS", "keep replaced data readable for this long"},
                    {OPTION_REPAIR, "repair", "SECONDS", "compare with the other peers this often"},
                    {OPTION_SCRUB, "scrub", "SECONDS", "rest this long between checks of the disk"},
                    {OPTION_METRICS, "metrics", "HOST:PORT", "serve Prometheus metrics here"}},
        .run = run_peer,
    },
    {
        .name = "peer supervise",
        .operands = "HOME",
        .operands_min = 1,
        .operands_max = 1,
        .details = "krac starts this itself, to run the local peers under HOME.\n"
                   "To keep them running, use the command below.",
        .example = "krac net local",
        .run = run_supervisor,
    },
    {0},
};
