#include "tools/install/mount_helper.h"

#include <errno.h>
#include <getopt.h>
#include <grp.h>
#include <paths.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/commands/commands.h"
#include "tools/link_token.h"
#include "tools/membership.h"
#include "tools/mount_point.h"
#include "tools/mount_words.h"
#include "tools/output.h"
#include "tools/people/passphrase.h"
#include "tools/saved_text.h"
#include "tools/text.h"

#define EXIT_MOUNT_USAGE 1
#define EXIT_MOUNT_FAILURE 32
#define OWN_FILES "none"
#define SEARCH_PATH "/usr/local/bin:" _PATH_STDPATH
#define SEE_MANUAL "; see 'man mount.kracfs'"

static const char help[] =
    "Usage: mount.kracfs " OWN_FILES "|LINK DIR [-sfnv] [-o OPTS]\n"
    "Mount kracfs for mount(8): your own files, or those of a link or of a file that\n"
    "holds one.\n"
    "\nOPTS are " MOUNT_WORDS ",\nthose of fstab(5), and:\n"
    "  setuid=USER               mount as this user; only for root\n"
    "  home=DIR                  use this KRAC_HOME\n"
    "  passphrase_file=FILE      take the passphrase from its first line\n"
    "  passphrase_command=CMD    take it from what this shell command prints\n"
    "\nExample, for /etc/fstab:\n"
    "  " OWN_FILES " /home/alice/krac fuse.kracfs setuid=alice,_netdev,nofail 0 0\n";

enum setting {
    SETTING_USER,
    SETTING_HOME,
    SETTING_FILE,
    SETTING_COMMAND,
    SETTING_COUNT
};

static const struct {
    const char *name, *variable;
    bool is_path;
} settings[SETTING_COUNT] = {
    [SETTING_USER] = {"setuid=", NULL, false},
    [SETTING_HOME] = {"home=", "KRAC_HOME", true},
    [SETTING_FILE] = {"passphrase_file=", PASSPHRASE_FILE_VARIABLE, true},
    [SETTING_COMMAND] = {"passphrase_command=", PASSPHRASE_COMMAND_VARIABLE, false},
};

/* mount(8) or systemd has acted on these, and passes them on all the same. */
static const char *const fstab_words[] = {
    "auto",    "noauto",  "nofail", "_netdev", "user",     "user=", "users", "nouser",
    "nousers", "noowner", "owner",  "group",   "comment=", "x-",    "X-",
};

struct request {
    char *source, *directory;
    bool sloppy, fake, help;
    char values[SETTING_COUNT][PATH_MAX]; /* "" if not given */
    struct mount_options options;
};

bool mount_helper_is_named(const char *program)
{
    const char *name = basename(program);
    return strcmp(name, "mount.kracfs") == 0 || strcmp(name, "mount.fuse.kracfs") == 0;
}

int mount_helper_exit_code(enum status status)
{
    return status == STATUS_INVALID ? EXIT_MOUNT_USAGE : EXIT_MOUNT_FAILURE;
}

static enum status read_setting(struct request *request, enum setting setting, struct bytes word,
                                struct error *error)
{
    const char *name = settings[setting].name;
    const char *value = (const char *)word.data + strlen(name);
    size_t length = word.size - strlen(name);
    if (length >= 2 && value[0] == '"' && value[length - 1] == '"') {
        value++;
        length -= 2;
    }
    if (!length || length >= PATH_MAX || memchr(value, '"', length))
        return fail(error, STATUS_INVALID,
                    "%s takes 1 to %d bytes, with double quotes only around them all" SEE_MANUAL,
                    name, PATH_MAX - 1);
    if (settings[setting].is_path && value[0] != '/')
        return fail(error, STATUS_INVALID, "%s takes an absolute path" SEE_MANUAL, name);
    (void)snprintf(request->values[setting], PATH_MAX, "%.*s", (int)length, value);
    return STATUS_OK;
}

static enum status read_word(struct request *request, struct bytes word, struct error *error)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (mount_words_match(word, settings[setting].name))
            return read_setting(request, setting, word, error);
    for (size_t i = 0; i < COUNT(fstab_words); i++)
        if (mount_words_match(word, fstab_words[i]))
            return STATUS_OK;
    enum status status = mount_words_apply(&request->options, word, error);
    if (status != STATUS_NOT_FOUND)
        return status;
    /* Even when sloppy: without one of these, the wrong files would be mounted. */
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (mount_words_resemble(word, settings[setting].name))
            return fail(error, STATUS_INVALID, "%s; did you mean '%s'?", error->text,
                        settings[setting].name);
    return request->sloppy ? STATUS_OK : fail(error, STATUS_INVALID, "%s" SEE_MANUAL, error->text);
}

/* mount(8) gives the flags before -o. */
static enum status read_request(struct request *request, int argc, char **argv, struct error *error)
{
    static const struct option names[] = {{"help", no_argument, NULL, 'h'}, {0}};
    for (int key; (key = getopt_long(argc, argv, ":sfnvht:o:", names, NULL)) != -1;) {
        if (key == '?' || key == ':')
            return fail(error, STATUS_INVALID,
                        "mount.kracfs takes only -s, -f, -n, -v, -t TYPE and -o OPTS" SEE_MANUAL);
        request->sloppy |= key == 's';
        request->fake |= key == 'f';
        request->help |= key == 'h';
        for (struct bytes rest = bytes_of_text(key == 'o' ? optarg : ""); rest.size;)
            TRY(read_word(request, mount_words_next(&rest), error));
    }
    if (request->help)
        return STATUS_OK;
    if (argc - optind != 2)
        return fail(error, STATUS_INVALID,
                    "mount.kracfs takes '" OWN_FILES "' or a link, and a directory" SEE_MANUAL);
    if (request->values[SETTING_FILE][0] && request->values[SETTING_COMMAND][0])
        return fail(error, STATUS_INVALID,
                    "give passphrase_file= or passphrase_command=, not both");
    request->source = saved_text_trim(argv[optind]); /* fstab may start with a byte-order mark */
    request->directory = argv[optind + 1];
    return STATUS_OK;
}

/* Keeps nothing of root's: no group, variable or open file. */
static enum status become(const char *name, const char *directory, struct error *error)
{
    uint64_t uid = 0;
    const struct passwd *account = getpwnam(name);
    if (!account && text_to_number(name, UINT32_MAX, &uid))
        account = getpwuid((uid_t)uid);
    if (!account)
        return fail(error, STATUS_INVALID,
                    "there is no account '%s'; setuid= takes a login name or its uid", name);
    if (account->pw_uid == getuid())
        return STATUS_OK;
    if (getuid() != 0)
        return fail(error, STATUS_DENIED, "only %s or root can mount this; run it as one of them",
                    account->pw_name);
    uid_t user = account->pw_uid;
    gid_t group = account->pw_gid;
    mount_point_claim_trigger(directory, user);
    closefrom(STDERR_FILENO + 1);
    if (clearenv() != 0 || setenv("HOME", account->pw_dir, 1) != 0 ||
        setenv("USER", account->pw_name, 1) != 0 || setenv("LOGNAME", account->pw_name, 1) != 0 ||
        setenv("PATH", SEARCH_PATH, 1) != 0 || initgroups(getenv("USER"), group) != 0 ||
        setresgid(group, group, group) != 0 || setresuid(user, user, user) != 0)
        return fail(error, STATUS_DENIED, "cannot become %s: %s; run 'krac mount' as that user",
                    name, strerror(errno));
    return STATUS_OK;
}

static enum status export_settings(const struct request *request, struct error *error)
{
    if (request->values[SETTING_COMMAND][0])
        (void)unsetenv(PASSPHRASE_FILE_VARIABLE); /* which would come first */
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (settings[setting].variable && request->values[setting][0] &&
            setenv(settings[setting].variable, request->values[setting], 1) != 0)
            return fail(error, STATUS_NO_MEMORY, "out of memory");
    return STATUS_OK;
}

/* A typing error or a late disk must not lead to a new, empty network, as in krac mount. */
static enum status check_home(struct error *error)
{
    struct home home;
    struct membership membership CLEANUP(membership_free) = {0};
    TRY(home_locate(&home, error));
    enum status status = membership_load(&membership, &home, error);
    if (status != STATUS_NOT_FOUND)
        return status;
    return fail(error, status,
                "%s has no network; name the right user with setuid= or the right place with "
                "home=, or set it up with 'krac mount' first",
                home.path);
}

/* 'mount -a' cannot tell, as the kernel's table shows another source than fstab does. */
static bool is_mounted(const char *directory)
{
    char path[PATH_MAX];
    bool is_top = false;
    return !mount_point_is_dead(directory) && realpath(directory, path) &&
           mount_point_covers(path, &is_top) && is_top;
}

static enum status run_mount(const struct request *request, bool has_link, struct error *error)
{
    char words[sizeof("-oro,noexec,hard,allow_other")];
    (void)snprintf(words, sizeof(words), "-o%s%s%s%s", request->options.read_only ? "ro" : "rw",
                   request->options.no_exec ? ",noexec" : "", request->options.hard ? ",hard" : "",
                   request->options.allow_other ? ",allow_other" : "");
    char *argv[] = {(char[]){"mount"},
                    words,
                    (char[]){"--"},
                    has_link ? request->source : request->directory,
                    has_link ? request->directory : NULL,
                    NULL};
    optind = 0; /* getopt starts afresh */
    return command_run(mount_commands, has_link ? 5 : 4, argv, error);
}

enum status mount_helper_run(int argc, char **argv, struct error *error)
{
    struct request request = {0};
    TRY(read_request(&request, argc, argv, error));
    if (request.help) {
        (void)fputs(help, stdout);
        return STATUS_OK;
    }
    if (request.values[SETTING_USER][0])
        TRY(become(request.values[SETTING_USER], request.fake ? "" : request.directory, error));
    TRY(export_settings(&request, error));
    if (is_mounted(request.directory)) {
        output_note("%s is mounted already", request.directory);
        return STATUS_OK;
    }
    TRY(check_home(error));
    struct link_token token CLEANUP(link_token_wipe) = {0};
    bool has_link = strcmp(request.source, OWN_FILES) != 0;
    enum status status = has_link ? link_token_read(&token, request.source, error) : STATUS_OK;
    if (status != STATUS_OK)
        return fail(error, status, "%s; for your own files, the source is '" OWN_FILES "'",
                    error->text);
    link_token_wipe(&token);
    return request.fake ? STATUS_OK : run_mount(&request, has_link, error);
}
