/* krac id: the user's own key. */
#include <stdio.h>

#include "dht/disk.h"
#include "tools/commands/commands.h"
#include "tools/membership.h"
#include "tools/output.h"
#include "tools/people/fingerprint.h"
#include "tools/people/identity_file.h"
#include "tools/people/move.h"
#include "tools/people/passphrase.h"

enum {
    OPTION_FINGERPRINT = OPTION_OWN,
    OPTION_PASSPHRASE,
    OPTION_NEW_FILE,
    OPTION_NEW_COMMAND,
    OPTION_REMOVE,
    OPTION_RECOVERY,
    OPTION_DROP_GRANTS,
    OPTION_SKIP_UNREADABLE,
};

static enum status load(struct user *user, struct error *error)
{
    struct home home;
    TRY(home_locate(&home, error));
    return user_load(user, &home, error);
}

static enum status save(const struct user *user, const struct arguments *arguments,
                        struct error *error)
{
    struct passphrase_source source = passphrase_source_of_environment();
    struct identity_lock lock CLEANUP(identity_lock_wipe) = {0};
    if (arguments_option(arguments, OPTION_PASSPHRASE) || !passphrase_source_is_terminal(source))
        TRY(passphrase_new_lock(&lock, source, user->name, error));
    struct home home;
    int held CLEANUP(disk_close) = -1;
    TRY(home_locate(&home, error));
    TRY(home_lock(&home, &held, error));
    TRY(user_save_locked(user, &lock, &home, error));
    if (lock.is_set)
        output_note("locked the identity with the passphrase");
    return STATUS_OK;
}

static enum status id_new(const struct arguments *arguments, struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    TRY(user_generate(&user, arguments->operands[0], error));
    TRY(save(&user, arguments, error));
    output_note("made the identity %s; keep what 'krac id export' prints somewhere safe, since "
                "nothing else can open your files",
                user.name);
    return STATUS_OK;
}

static enum status id_show(const struct arguments *arguments, struct error *error)
{
    struct home home;
    struct identity_file file CLEANUP(identity_file_wipe) = {0};
    TRY(home_locate(&home, error));
    TRY(user_peek(&file, &home, error));
    struct fingerprint fingerprint = fingerprint_of(&file.key);
    if (arguments_option(arguments, OPTION_JSON))
        return output_json(json_pack("{ss so ss sb}", "name", file.name, "key",
                                     output_json_key(TOKEN_USER_KEY, &file.key), "fingerprint",
                                     fingerprint.text, "passphrase", file.lock.is_set),
                           error);
    if (arguments_option(arguments, OPTION_FINGERPRINT)) {
        printf("%s\n", fingerprint.text);
        return STATUS_OK;
    }
    TRY(token_print_key(TOKEN_USER_KEY, &file.key, error));
    output_note("the fingerprint of %s is %s", file.name, fingerprint.text);
    return STATUS_OK;
}

static enum status id_export(const struct arguments *arguments, struct error *error)
{
    (void)arguments;
    struct user user CLEANUP(user_wipe) = {0};
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(load(&user, error));
    put_u8(&payload, FORMAT_VERSION);
    user_put(&payload, &user);
    TRY(buffer_status(&payload));
    return token_print(TOKEN_RECOVERY_KEY, buffer_bytes(&payload), error);
}

static enum status read_recovery_key(struct user *user, const char *argument, struct error *error)
{
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(token_read(&payload, TOKEN_RECOVERY_KEY, argument, error));
    token_conceal(argument);
    struct reader in = reader_of(buffer_bytes(&payload));
    get_version(&in);
    user_get(&in, user);
    if (reader_finish(&in) != STATUS_OK)
        return fail(error, STATUS_MALFORMED,
                    "that token holds no identity; give what 'krac id export' prints");
    return STATUS_OK;
}

static enum status id_import(const struct arguments *arguments, struct error *error)
{
    struct user user CLEANUP(user_wipe) = {0};
    TRY(read_recovery_key(&user, arguments->operands[0], error));
    TRY(save(&user, arguments, error));
    struct home home;
    TRY(home_locate(&home, error));
    if (membership_check_none(&home, error) == STATUS_OK)
        output_note("restored %s; run 'krac net join INVITE' before you mount, or the mount makes "
                    "a new, empty network",
                    user.name);
    return STATUS_OK;
}

static enum status id_passphrase(const struct arguments *arguments, struct error *error)
{
    struct passphrase_source source = {arguments_option(arguments, OPTION_NEW_FILE),
                                       arguments_option(arguments, OPTION_NEW_COMMAND)};
    bool removes = arguments_option(arguments, OPTION_REMOVE) != NULL;
    if ((source.file != NULL) + (source.command != NULL) + removes > 1)
        return fail(error, STATUS_INVALID,
                    "give only one of --new-file, --new-command and --remove");
    struct home home;
    struct identity_file file CLEANUP(identity_file_wipe) = {0};
    struct user user CLEANUP(user_wipe) = {0};
    const char *recovery = arguments_option(arguments, OPTION_RECOVERY);
    TRY(home_locate(&home, error));
    TRY(user_peek(&file, &home, error));
    TRY(recovery ? read_recovery_key(&user, recovery, error) : user_load(&user, &home, error));
    if (!public_key_equal(&file.key, &user.identity.signer.public_key))
        return fail(error, STATUS_DENIED,
                    "that recovery key is not the one for %s in %s; give theirs, or set KRAC_HOME "
                    "to the right home",
                    file.name, home.path);

    /* The environment is free to give the new one, if it was not needed for the old. */
    if (passphrase_source_is_terminal(source) && (recovery || !file.lock.is_set))
        source = passphrase_source_of_environment();
    struct identity_lock lock CLEANUP(identity_lock_wipe) = {0};
    if (!removes)
        TRY(passphrase_new_lock(&lock, source, user.name, error));
    int held CLEANUP(disk_close) = -1;
    TRY(home_lock(&home, &held, error));
    TRY(user_check_current(&user, &home, error));
    TRY(user_replace(&user, &lock, &home, error));
    if (removes)
        output_note("%s has no passphrase now", user.name);
    else
        output_note("set the passphrase of %s; older copies of %s, and the recovery key, open "
                    "without it",
                    user.name, home.path);
    return STATUS_OK;
}

static enum status id_move(const struct arguments *arguments, struct error *error)
{
    struct move_options options = {
        .drops_grants = arguments_option(arguments, OPTION_DROP_GRANTS) != NULL,
        .skips_unreadable = arguments_option(arguments, OPTION_SKIP_UNREADABLE) != NULL};
    return move_identity(&options, error);
}

#define PASSPHRASE_OPTION                                                                          \
    {                                                                                              \
        OPTION_PASSPHRASE, "passphrase", NULL, "lock it with a passphrase"                         \
    }

const struct command id_commands[] = {
    {
        .name = "id new",
        .operands = "NAME",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Make your identity",
        .details = "NAME is what ACLs call you on this machine. It never replaces an identity.",
        .example = "krac id new alice",
        .options = {PASSPHRASE_OPTION},
        .run = id_new,
    },
    {
        .name = "id show",
        .summary = "Print your public key",
        .details = "Give it to people who want to share with you. It is not a secret.\n"
                   "Read them its fingerprint, so that they know that it arrived unchanged.",
        .example = "krac id show > alice.key",
        .options = {{OPTION_FINGERPRINT, "fingerprint", NULL, "print only its fingerprint"},
                    JSON_OPTION},
        .run = id_show,
    },
    {
        .name = "id export",
        .summary = "Print your secret recovery key",
        .details = "With it and an invite, anyone can read and change all that you can.\n"
                   "Without it, losing this machine loses your files.",
        .example = "(umask 077; krac id export > /media/stick/recovery)",
        .run = id_export,
    },
    {
        .name = "id import",
        .operands = "TOKEN",
        .operands_min = 1,
        .operands_max = 1,
        .summary = "Restore your identity from its recovery key",
        .details = "Prefer a file or - to the key itself, which other users could see in ps.",
        .example = "krac id import /media/stick/recovery",
        .options = {PASSPHRASE_OPTION},
        .run = id_import,
    },
    {
        .name = "id passphrase",
        .summary = "Set, change or remove your identity's passphrase",
        .details =
            "Commands then ask for it on the terminal. Without one, they take the first line\n"
            "of the file $KRAC_PASSPHRASE_FILE, or of what $KRAC_PASSPHRASE_COMMAND prints.\n"
            "If either is set, it also locks any identity that is made or imported.",
        .example = "krac id passphrase --new-command 'pass show krac'",
        .options = {{OPTION_NEW_FILE, "new-file", "FILE", "take the new one from its first line"},
                    {OPTION_NEW_COMMAND, "new-command", "CMD",
                     "take it from what this shell command prints"},
                    {OPTION_REMOVE, "remove", NULL, "do without one"},
                    {OPTION_RECOVERY, "recovery", "TOKEN",
                     "give the recovery key for a forgotten one"}},
        .run = id_passphrase,
    },
    {
        .name = "id move",
        .summary = "Move your files to a new identity, if your key was stolen",
        .details =
            "Unmount first. This copies your home directory, with its ACLs and your groups,\n"
            "and prints the new link of each thing that you share. The old identity and its\n"
            "files stay, for you to delete. If it is interrupted, run it again.",
        .example = "krac id move > links",
        .options = {{OPTION_DROP_GRANTS, "drop-grants", NULL,
                     "leave out keys that you never gave on this machine"},
                    {OPTION_SKIP_UNREADABLE, "skip-unreadable", NULL,
                     "leave behind what you cannot read"}},
        .run = id_move,
    },
    {0},
};
