#include "tools/command.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tools/suggestion.h"
#include "tools/text.h"

#define HELP_COLUMN 28
#define GETOPT_OPERAND 1
#define OPTION_NAME_SIZE 64

static const struct command_option help_option = {OPTION_HELP, "help", NULL, "show this help"};

/* The command's options and then --help; NULL after that. */
static const struct command_option *option_at(const struct command *command, size_t position)
{
    size_t count = 0;
    while (count < COMMAND_OPTIONS_MAX && command->options[count].key)
        count++;
    if (position < count)
        return &command->options[position];
    return position == count ? &help_option : NULL;
}

static bool has_letter(const struct command_option *option)
{
    return option->key < OPTION_JSON;
}

static void print_option(const struct command_option *option)
{
    int width = has_letter(option) ? printf("  -%c, ", option->key) : printf("      ");
    width += printf("--%s", option->name);
    if (option->value)
        width += printf(" %s", option->value);
    printf("%*s%s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "", option->help);
}

static void print_help(const struct command *command)
{
    printf("Usage: krac %s%s%s%s\n", command->name, command->options[0].key ? " [OPTION]..." : "",
           command->operands ? " " : "", command->operands ? command->operands : "");
    if (command->summary)
        printf("%s.\n", command->summary);
    if (command->details)
        printf("\n%s\n", command->details);
    printf("\nOptions:\n");
    const struct command_option *option;
    for (size_t i = 0; (option = option_at(command, i)); i++)
        print_option(option);
    printf("\nExample:\n  %s\n", command->example);
}

/* What getopt_long() needs to know. */
struct grammar {
    char letters[2 + 2 * (COMMAND_OPTIONS_MAX + 1) + 1];
    struct option names[COMMAND_OPTIONS_MAX + 2];
};

static struct grammar grammar_of(const struct command *command)
{
    struct grammar grammar = {.letters = "-:"}; /* operands come in their turn, as GETOPT_OPERAND */
    char *letter = grammar.letters + 2;
    const struct command_option *option;
    for (size_t i = 0; (option = option_at(command, i)); i++) {
        grammar.names[i] = (struct option){
            option->name, option->value ? required_argument : no_argument, NULL, option->key};
        if (has_letter(option))
            *letter++ = (char)option->key;
        if (has_letter(option) && option->value)
            *letter++ = ':';
    }
    return grammar;
}

static struct suggestion nearest_option(const struct command *command, const char *name)
{
    struct suggestion nearest = {0};
    const struct command_option *option;
    for (size_t i = 0; (option = option_at(command, i)); i++)
        suggestion_weigh(&nearest, option->name, text_distance_typed(option->name, name));
    return nearest;
}

/* Explains why getopt_long() has just refused `word`. */
static enum status fail_option(const struct command *command, const char *word, struct error *error)
{
    const struct command_option *option;
    for (size_t i = 0; (option = option_at(command, i)); i++)
        if (option->key == optopt)
            return fail(error, STATUS_INVALID, "--%s %s %s", option->name,
                        option->value ? "needs its" : "takes no",
                        option->value ? option->value : "value");
    char given[OPTION_NAME_SIZE];
    (void)snprintf(given, sizeof(given), "%.*s", (int)strcspn(word, "="), word);
    struct suggestion nearest = nearest_option(command, given + strspn(given, "-"));
    if (given[0] == '-' && nearest.text[0])
        return fail(error, STATUS_INVALID, "unknown option %s (did you mean --%s?)", given,
                    nearest.text);
    if (optopt)
        return fail(error, STATUS_INVALID, "unknown option -%c", optopt);
    return fail(error, STATUS_INVALID, "unknown option %s", given);
}

static enum status parse(struct arguments *arguments, const struct command *command, int argc,
                         char **argv, struct error *error)
{
    struct grammar grammar = grammar_of(command);
    for (int key, word = 1;
         (key = getopt_long(argc, argv, grammar.letters, grammar.names, NULL)) != -1;
         word = optind) {
        if (key == '?' || key == ':')
            return fail_option(command, argv[word], error);
        if (key == GETOPT_OPERAND)
            arguments->operands[arguments->operand_count++] = optarg;
        else
            arguments->options[arguments->option_count++] =
                (struct given_option){key, optarg ? optarg : "", arguments->operand_count};
        if (key == OPTION_HELP)
            return STATUS_OK;
    }
    while (optind < argc)
        arguments->operands[arguments->operand_count++] = argv[optind++];
    if (arguments->operand_count >= command->operands_min &&
        arguments->operand_count <= command->operands_max)
        return STATUS_OK;
    return fail(error, STATUS_INVALID, "too %s arguments: '%s' takes %s",
                arguments->operand_count < command->operands_min ? "few" : "many", command->name,
                command->operands ? command->operands : "none");
}

static enum status parse_and_run(struct arguments *arguments, const struct command *command,
                                 int argc, char **argv, struct error *error)
{
    enum status status = parse(arguments, command, argc, argv, error);
    if (status != STATUS_OK)
        return fail(error, status, "%s; see 'krac %s --help'", error->text, command->name);
    if (!arguments_option(arguments, OPTION_HELP))
        return command->run(arguments, error);
    print_help(command);
    return STATUS_OK;
}

enum status command_run(const struct command *command, int argc, char **argv, struct error *error)
{
    /* Letters can be bundled, so there may be an option for each character. */
    size_t characters = 1;
    for (int i = 0; i < argc; i++)
        characters += strlen(argv[i]);
    struct given_option *options = calloc(characters, sizeof(*options));
    char **operands = calloc((size_t)argc + 1, sizeof(*operands));
    struct arguments arguments = {.options = options, .operands = operands};
    enum status status = options && operands ? parse_and_run(&arguments, command, argc, argv, error)
                                             : STATUS_NO_MEMORY;
    free(options);
    free(operands);
    return status;
}

const char *arguments_option(const struct arguments *arguments, int key)
{
    for (int i = arguments->option_count; i-- > 0;)
        if (arguments->options[i].key == key)
            return arguments->options[i].value;
    return NULL;
}

enum status arguments_number(const struct arguments *arguments, int key, const char *spelling,
                             uint64_t min, uint64_t max, uint64_t *number, struct error *error)
{
    const char *text = arguments_option(arguments, key);
    if (text && (!text_to_number(text, max, number) || *number < min))
        return fail(error, STATUS_INVALID,
                    "%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'", spelling,
                    min, max, text);
    return STATUS_OK;
}
