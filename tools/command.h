/* How a command describes itself. Its options are parsed, and its --help written, from that. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "acl/status.h"

#define COMMAND_OPTIONS_MAX 20
#define OPERANDS_UNLIMITED INT_MAX

/* An option's key is its short letter, or one of these if it has none. */
enum {
    OPTION_HELP = 'h', /* every command has it */
    OPTION_JSON = 256,
    OPTION_OWN, /* a command numbers its other long options from here */
};

struct command_option {
    int key;
    const char *name;  /* without dashes */
    const char *value; /* what --help calls its value; NULL if it takes none */
    const char *help;
};

#define JSON_OPTION                                                                                \
    {                                                                                              \
        OPTION_JSON, "json", NULL, "report in JSON"                                                \
    }

struct given_option {
    int key;
    const char *value; /* "" if it takes none */
    int operands_before;
};

struct arguments {
    struct given_option *options; /* in the order given */
    int option_count;
    char **operands;
    int operand_count;
};

struct command {
    const char *name;     /* one word, or two: "net add" */
    const char *operands; /* as --help shows them; may be NULL */
    int operands_min, operands_max;
    const char *summary; /* one line; NULL hides the command from lists */
    const char *details; /* lines of at most 80 columns; may be NULL */
    const char *example;
    struct command_option options[COMMAND_OPTIONS_MAX];
    /* A failure prints the error as one line, and exits 2 for STATUS_INVALID or else 1. */
    enum status (*run)(const struct arguments *arguments, struct error *error);
};

/* Parses what follows the command's name, which is argv[0], and runs it or prints its help. */
enum status command_run(const struct command *command, int argc, char **argv, struct error *error);

/* The value that an option was last given; NULL if it was not. */
const char *arguments_option(const struct arguments *arguments, int key);

/* Reads an option as a number from `min` to `max`. Leaves *number alone if it was not given. */
enum status arguments_number(const struct arguments *arguments, int key, const char *spelling,
                             uint64_t min, uint64_t max, uint64_t *number, struct error *error);
