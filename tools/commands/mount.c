/* krac mount. */
#include <sys/stat.h>
#include <syslog.h>

#include "dht/thread.h"
#include "fs/fuse/mount.h"
#include "tools/commands/commands.h"
#include "tools/daemon.h"
#include "tools/link_token.h"
#include "tools/local_network.h"
#include "tools/mount_host.h"
#include "tools/mount_point.h"
#include "tools/mount_words.h"
#include "tools/output.h"
#include "tools/token.h"

#define RETRY_PAUSE_MS 500

static enum status read_options(struct mount_options *options, const struct arguments *arguments,
                                struct error *error)
{
    for (int i = 0; i < arguments->option_count; i++) {
        if (arguments->options[i].key != 'o')
            continue;
        struct bytes rest = bytes_of_text(arguments->options[i].value);
        while (rest.size) {
            enum status status = mount_words_apply(options, mount_words_next(&rest), error);
            if (status != STATUS_OK)
                return fail(error, STATUS_INVALID, "%s; -o takes " MOUNT_WORDS, error->text);
        }
    }
    return STATUS_OK;
}

static enum status open_root(struct inode **root, const struct workspace *workspace,
                             const struct link_token *token, struct error *error)
{
    if (token)
        TRY(link_token_open(root, workspace, token, error));
    enum status status = token ? STATUS_OK : root_open_home(workspace->fs, root);
    if (status != STATUS_OK)
        return workspace_fail(workspace, status, "cannot open your home directory", error);
    if (!S_ISDIR((*root)->key.type))
        return fail(error, STATUS_NOT_DIRECTORY,
                    "the link is to a file, not a directory; read it with 'krac cat LINK'");
    return STATUS_OK;
}

/* A hard mount waits for the network, for as long as someone waits for the mount. */
static enum status await_root(struct inode **root, const struct workspace *workspace,
                              const struct link_token *token, const struct mount_options *options,
                              struct error *error)
{
    const int *report = options->context;
    for (bool has_said = false;; has_said = true) {
        enum status status = open_root(root, workspace, token, error);
        bool is_outage = status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN;
        if (!is_outage || !options->hard || daemon_is_orphaned(*report))
            return status;
        if (!has_said) {
            output_note("waiting for the network: %s", error->text);
            syslog(LOG_USER | LOG_WARNING, "waiting for the network: %s", error->text);
        }
        inode_drop(root);
        sleep_ms(RETRY_PAUSE_MS);
    }
}

static enum status serve(struct workspace *workspace, const struct link_token *token,
                         const struct mount_options *options, struct error *error)
{
    struct mount_host host CLEANUP(mount_host_free);
    struct fs_host callbacks = mount_host_init(&host, workspace);
    TRY(workspace_connect(workspace, &callbacks, error));
    struct inode *root = NULL;
    enum status status = await_root(&root, workspace, token, options, error);
    if (status == STATUS_OK)
        status = contact_watch_start(&host.watch, error);
    if (status == STATUS_OK)
        status = mount_serve(root, options, error);
    contact_watch_stop(&host.watch);
    inode_drop(&root);
    if (fs_close(&workspace->fs) != STATUS_OK && status == STATUS_OK)
        return fail(
            error, STATUS_IO,
            "some writes could not be saved; the lines above, and the system log, name the files");
    return status;
}

/* A link where the mount point belongs. */
static enum status check_order(const char *directory, struct error *error)
{
    struct stat found;
    struct link_token token CLEANUP(link_token_wipe) = {0};
    struct error ignored;
    bool may_hold_link =
        stat(directory, &found) == 0 ? S_ISREG(found.st_mode) : token_appears_in(directory);
    if (may_hold_link && link_token_read(&token, directory, &ignored) == STATUS_OK)
        return fail(error, STATUS_INVALID,
                    "a directory must follow the link; run 'krac mount LINK DIR'");
    return STATUS_OK;
}

static enum status run_mount(const struct arguments *arguments, struct error *error)
{
    char path[PATH_MAX];
    int report = -1;
    struct mount_options options = {.path = path, .ready = daemon_detach, .context = &report};
    struct link_token token CLEANUP(link_token_wipe) = {0};
    struct workspace workspace CLEANUP(workspace_free) = {0};
    bool has_link = arguments->operand_count == 2;

    /* All that can be checked is, before anything is made. */
    TRY(read_options(&options, arguments, error));
    TRY(check_order(arguments->operands[has_link], error));
    if (has_link) {
        TRY(link_token_read(&token, arguments->operands[0], error));
        token_conceal(arguments->operands[0]);
    }
    TRY(mount_check_device(error));
    TRY(home_locate(&workspace.home, error));
    TRY(mount_point_prepare(path, arguments->operands[has_link], &workspace.home, error));
    if (!has_link)
        TRY(local_network_set_up(&workspace.home, error));
    TRY(workspace_load(&workspace, error));
    TRY(workspace_join(&workspace, error));

    bool is_parent = false;
    if (!arguments_option(arguments, 'f'))
        TRY(daemon_start(&report, &is_parent, options.hard, error));
    if (is_parent)
        return STATUS_OK;
    enum status status = serve(&workspace, has_link ? &token : NULL, &options, error);
    if (status != STATUS_OK)
        daemon_send_report(&report, false, error->text);
    return status;
}

const struct command mount_commands[] = {
    {
        .name = "mount",
        .operands = "[LINK] DIR",
        .operands_min = 1,
        .operands_max = 2,
        .summary = "Mount your files, or a directory that was shared with you",
        .details =
            "With no set-up at all, this first makes an identity and three local peers.\n"
            "It returns once the mount works. End it with 'fusermount3 -u DIR' or umount.\n"
            "With -o hard, the mount and its calls wait through an outage instead of failing.",
        .example = "krac mount ~/krac",
        .options = {{'f', "foreground", NULL, "stay in the foreground"},
                    {'o', "options", "OPTS",
                     "ro, noexec, hard or allow_other, with commas between"}},
        .run = run_mount,
    },
    {0},
};
