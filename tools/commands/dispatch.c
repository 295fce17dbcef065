#include "tools/commands/dispatch.h"

#include <stdio.h>
#include <string.h>

#include "tools/commands/commands.h"
#include "tools/suggestion.h"
#include "tools/text.h"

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
    {"remove", "rm"},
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

/* Weighs a command against what was typed: one word, or two if `group` is given. */
static void weigh_command(struct suggestion *nearest, const struct command *command,
                          const char *group, const char *word)
{
    char whole[SUGGESTION_SIZE];
    (void)snprintf(whole, sizeof(whole), "krac %s", command->name);
    if (group) {
        const char *second = name_within(command, group);
        if (second && are_synonyms(second, word))
            suggestion_settle(nearest, whole);
        else if (second)
            suggestion_weigh(nearest, whole, text_distance_typed(second, word));
        return;
    }
    char start[SUGGESTION_SIZE];
    size_t length = strcspn(command->name, " ");
    (void)snprintf(start, sizeof(start), "krac %.*s", (int)length, command->name);
    suggestion_weigh(nearest, start, text_distance_typed(start + strlen("krac "), word));
    if (command->name[length])
        suggestion_weigh(nearest, whole, text_distance_typed(command->name + length + 1, word));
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
    struct suggestion nearest = {0};
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)); i++)
        if (command->summary)
            weigh_command(&nearest, command, group, word);
    for (size_t i = 0; i < COUNT(other_names) && !group; i++) {
        if (strcmp(other_names[i].word, word) == 0)
            suggestion_settle(&nearest, other_names[i].meant);
        else
            suggestion_weigh(&nearest, other_names[i].meant,
                             text_distance_typed(other_names[i].word, word));
    }
    return fail_misspelt(group, word, nearest.text, error);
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
