/* The krac program: finds the command, runs it, and turns its result into a line and an exit code.
 */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "dht/limits.h"
#include "tools/commands/commands.h"
#include "tools/install/mount_helper.h"
#include "tools/output.h"
#include "tools/text.h"

#define EXIT_USAGE 2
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
    if (group)
        return name_within(command, group) ? text_distance_typed(name_within(command, group), word)
                                           : SIZE_MAX;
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

/* argv[0] is the first word after "krac". */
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

static enum status run(int argc, char **argv, struct error *error)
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

static enum status start(bool is_mount_helper, int argc, char **argv, struct error *error)
{
    if (crypto_init() != STATUS_OK)
        return fail(error, STATUS_IO, "cannot start libsodium and OpenSSL; check their packages");
    return is_mount_helper ? mount_helper_run(argc, argv, error) : run(argc - 1, argv + 1, error);
}

/* Or the next file opened, perhaps a key, would receive what is printed. */
static bool fill_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) != fd)
            return false;
    return true;
}

/*
 * By default glibc returns each large message to the kernel, and faults the next one in afresh. It
 * also gives each thread a heap of its own, whose freed memory the others cannot use.
 */
static void tune_allocator(void)
{
#ifdef M_TRIM_THRESHOLD
    (void)mallopt(M_MMAP_THRESHOLD, (int)(2 * MESSAGE_SIZE_MAX));
    (void)mallopt(M_TRIM_THRESHOLD, (int)(8 * MESSAGE_SIZE_MAX));
    (void)mallopt(M_ARENA_MAX, 2);
#endif
}

/*
 * A core dump would hold keys. A limit of one byte, unlike 0, also stops dumps that go to a
 * program. Being undumpable would too, but it locks the user's own debugger out, so it is the last
 * resort.
 */
static void forbid_core_dumps(void)
{
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1}) != 0)
        (void)prctl(PR_SET_DUMPABLE, 0);
}

int main(int argc, char **argv)
{
    forbid_core_dumps();
    tune_allocator();
    if (!fill_standard_descriptors())
        return EXIT_FAILURE;
    struct error error = {""};
    bool is_mount_helper = argc > 0 && mount_helper_is_named(argv[0]);
    enum status status = start(is_mount_helper, argc, argv, &error);
    if (status == STATUS_OK && (fflush(stdout) != 0 || ferror(stdout)))
        status = fail(&error, STATUS_IO, "cannot write to standard output: %s", strerror(errno));
    if (status == STATUS_OK)
        return EXIT_SUCCESS;
    output_note("%s", error.text[0] ? error.text : status_text(status));
    if (is_mount_helper)
        return mount_helper_exit_code(status);
    return status == STATUS_INVALID ? EXIT_USAGE : EXIT_FAILURE;
}
