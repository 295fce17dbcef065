/* Runs a range of seeds. See docs/simulator.md. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/sim/model_crypto.h"
#include "tests/sim/workload.h"
#include "tests/sim/world.h"

#define FAILURES_MAX 20
#define PROGRESS_SEEDS 100000

struct options {
    uint64_t first, count;
    bool real_crypto, coverage;
    const char *expected; /* the name of a check */
};

static bool parse_number(const char *text, uint64_t *number)
{
    char *end = NULL;
    *number = strtoull(text, &end, 10);
    return *text >= '0' && *text <= '9' && !*end;
}

static bool parse_options(struct options *options, int argc, char **argv)
{
    static const struct option known[] = {
        {"seed", required_argument, NULL, 's'}, {"count", required_argument, NULL, 'n'},
        {"trace", no_argument, NULL, 't'},      {"real-crypto", no_argument, NULL, 'r'},
        {"coverage", no_argument, NULL, 'c'},   {"expect", required_argument, NULL, 'e'},
        {"churn", no_argument, NULL, 'u'},      {0},
    };
    *options = (struct options){.first = 1, .count = 1};
    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (option == '?' || (option == 's' && !parse_number(optarg, &options->first)) ||
            (option == 'n' && !parse_number(optarg, &options->count)))
            return false;
        tracing |= option == 't';
        options->real_crypto |= option == 'r';
        options->coverage |= option == 'c';
        churning |= option == 'u';
        if (option == 'e')
            options->expected = optarg;
    }
    return optind == argc && options->count;
}

static void print_violation(uint64_t seed)
{
    printf("seed %" PRIu64 " breaks \"%s\": %s\n", seed, check_name(violation.check),
           violation.text);
}

/* For a mutant: succeeds once the named check fails, and fails again when the seed is replayed. */
static bool hunt(const struct options *options)
{
    for (uint64_t seed = options->first; seed - options->first < options->count; seed++) {
        workload_run(seed);
        if (!violation.check || strcmp(check_name(violation.check), options->expected) != 0)
            continue;
        print_violation(seed);
        struct violation first = violation;
        workload_run(seed);
        if (violation.check == first.check && strcmp(violation.text, first.text) == 0)
            return true;
        printf("but the seed does not replay it\n");
        return false;
    }
    printf("no seed breaks \"%s\"\n", options->expected);
    return false;
}

static bool survey(const struct options *options)
{
    unsigned failures = 0;
    uint64_t done = 0;
    while (done < options->count && failures < FAILURES_MAX) {
        uint64_t seed = options->first + done++;
        workload_run(seed);
        if (violation.check) {
            print_violation(seed);
            failures++;
        }
        if (done % PROGRESS_SEEDS == 0)
            printf("%" PRIu64 " seeds so far, %u failed\n", done, failures);
    }
    unsigned unseen = options->coverage ? tally_print() : 0;
    printf("%" PRIu64 " seeds from %" PRIu64 ", %u failed\n", done, options->first, failures);
    if (failures)
        printf("replay one with: --seed SEED --trace%s%s\n",
               options->real_crypto ? " --real-crypto" : "", churning ? " --churn" : "");
    return !failures && !unseen;
}

int main(int argc, char **argv)
{
    struct options options;
    if (!parse_options(&options, argc, argv)) {
        (void)fprintf(stderr,
                      "usage: %s [--seed FIRST] [--count SEEDS] [--trace] [--real-crypto] "
                      "[--churn] [--coverage] [--expect CHECK]\n",
                      argv[0]);
        return 2;
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    dice_install();
    model_crypto_enable(!options.real_crypto);
    REQUIRE(crypto_init() == STATUS_OK);
    return (options.expected ? hunt(&options) : survey(&options)) ? 0 : 1;
}
