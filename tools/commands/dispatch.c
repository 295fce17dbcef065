#include "tools/commands/dispatch.h"

#include <stdio.h>
#include <string.h>

#include "tools/commands/commands.h"
#include "tools/text.h"

#define NAME_SIZE 64

/* What people type for things that have another name here. */
static const struct {
    const char *word, *meant;
} other_names[] = {
    {"umount", "fusermount3 -u DIR"},
    {"unmount", "fusermount3 -u DIR"},
    {"revoke", "krac rekey -R --revoke NAME PATH"},
    {"unshare", "krac rekey -R --revoke NAME PATH"},
    {"version", "krac --version"},
    {"--version", "krac --version"},
    {"--help", "krac --help"},
};

/* Second words that mean much the same. */
static const char *const synonyms[][6] = {
    {"remove", "delete", "rm", "del", "forget"},
    {"list", "show", "ls", "status", "info"},
    {"new", "create", "init", "make"},
    {"run", "start", "serve"},
};

static bool are_synonyms(const char *a, const char *b)
{
    for (size_t i = 0; i < COUNT(synonyms); i++) {
        unsigned found = 0;
        for (const char *const *word = synonyms[i]; *word; word++)
            found += strcmp(*word, a) == 0 || strcmp(*word, b) == 0;
        if (found == 2)
            return true;
    }
    return false;
}

/* The second word of the command's name, if its first is `group`. */
static const char *name_within(const struct command *command, const char *group)
{
    size_t length = strlen(group);
    bool within = strncmp(command->name, group, length) == 0 && command->name[length] == ' ';
    return within ? command->name + length + 1 : NULL;
}

/* Lists the commands of one group, or all if it is NULL. */
static void print_help(const char *group)
{
    const char *example = NULL;
    printf("Usage: krac %s%sCOMMAND [ARGUMENT]...\n", group ? group : "", group ? " " : "");
    if (!group)
        printf("An encrypted, shared filesystem on peers that need not be trusted.\n");
    printf("\nCommands:\n");
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)); i++) {
        if (!command->summary || (group && !name_within(command, group)))
            continue;
        printf("  %-17s %s\n", command->name, command->summary);
        example = example ? example : command->example;
    }
    printf("\nEvery command takes --help, and 'krac --version' names the release.\n"
           "Wherever a key, link or invite is taken, a file that holds it or - works too.\n"
           "Your keys live in $KRAC_HOME, else in $XDG_DATA_HOME/krac or ~/.local/share/krac.\n"
           "\nExample:\n  %s\n",
           example ? example : "krac --help");
}

/* How far a command is from what was typed: one word, or two if `group` is given. */
static size_t distance_to(const struct command *command, const char *group, const char *word,
                          char suggestion[NAME_SIZE])
{
    (void)snprintf(suggestion, NAME_SIZE, "%s", command->name);
    const char *second = group ? name_within(command, group) : NULL;
    if (second)
        return are_synonyms(second, word) ? 0 : text_distance_typed(second, word);
    if (group)
        return SIZE_MAX;
    char *space = strchr(suggestion, ' ');
    if (!space)
        return text_distance_typed(suggestion, word);
    *space = '\0';
    size_t to_first = text_distance_typed(suggestion, word);
    size_t to_second = text_distance_typed(space + 1, word);
    if (to_second < to_first)
        *space = ' ';
    return to_second < to_first ? to_second : to_first;
}

static enum status fail_misspelt(const char *group, const char *word, const char *meant,
                                 struct error *error)
{
    const char *space = group ? " " : "";
    group = group ? group : "";
    if (meant[0])
        return fail(error, STATUS_INVALID, "unknown command '%s%s%s'; did you mean '%s'?", group,
                    space, word, meant);
    return fail(error, STATUS_INVALID, "unknown command '%s%s%.64s'; see 'krac %s%s--help'", group,
                space, word, group, space);
}

static enum status fail_unknown(const char *group, const char *word, struct error *error)
{
    char best[sizeof("krac ") + NAME_SIZE] = "";
    size_t best_distance = SUGGESTION_DISTANCE_MAX + 1;
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)); i++) {
        char suggestion[NAME_SIZE];
        size_t distance = distance_to(command, group, word, suggestion);
        if (command->summary && distance < best_distance) {
            best_distance = distance;
            (void)snprintf(best, sizeof(best), "krac %s", suggestion);
        }
    }
    for (size_t i = 0; i < COUNT(other_names) && !group; i++) {
        size_t distance = text_distance_typed(other_names[i].word, word);
        if (distance < best_distance) {
            best_distance = distance;
            (void)snprintf(best, sizeof(best), "%s", other_names[i].meant);
        }
    }
    return fail_misspelt(group, word, best, error);
}

static bool asks_for_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0;
}

static enum status dispatch(int argc, char **argv, struct error *error)
{
    bool is_group = false;
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)); i++) {
        const char *second = name_within(command, argv[0]);
        if (strcmp(command->name, argv[0]) == 0)
            return command_run(command, argc, argv, error);
        if (second && argc > 1 && strcmp(second, argv[1]) == 0)
            return command_run(command, argc - 1, argv + 1, error);
        is_group = is_group || second;
    }
    if (!is_group)
        return fail_unknown(NULL, argv[0], error);
    if (argc == 1)
        return fail(error, STATUS_INVALID, "'krac %s' needs a command; see 'krac %s --help'",
                    argv[0], argv[0]);
    if (!asks_for_help(argv[1]))
        return fail_unknown(argv[0], argv[1], error);
    print_help(argv[0]);
    return STATUS_OK;
}

enum status dispatch_run(int argc, char **argv, struct error *error)
{
    static char help[] = "--help";
    if (argc < 1)
        return fail(error, STATUS_INVALID, "no command given; see 'krac --help'");
    if (strcmp(argv[0], "--version") == 0) {
        printf("krac %s\n", KRAC_VERSION);
        return STATUS_OK;
    }
    if (asks_for_help(argv[0]) && argc == 1) {
        print_help(NULL);
        return STATUS_OK;
    }
    if (asks_for_help(argv[0])) {
        char *words[] = {argv[1], argc > 2 ? argv[2] : help, help, NULL};
        return dispatch(3, words, error);
    }
    return dispatch(argc, argv, error);
}
