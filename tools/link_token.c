#include "tools/link_token.h"

#include <string.h>
#include <sys/stat.h>

#include "fs/contents/value.h"
#include "tools/token.h"

void link_token_wipe(struct link_token *token)
{
    link_wipe(&token->link);
}

enum status link_token_read(struct link_token *token, const char *argument, struct error *error)
{
    *token = (struct link_token){0};
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(token_read(&payload, TOKEN_LINK, argument, error));
    struct reader in = reader_of(buffer_bytes(&payload));
    get_version(&in);
    get_fixed(&in, token->network);
    get_fixed(&in, token->link.index);
    if (in.left)
        get_fixed(&in, token->link.guide);
    if (in.left)
        get_fixed(&in, token->link.secret);
    enum status status = reader_finish(&in);
    return status == STATUS_OK
               ? STATUS_OK
               : fail(error, status, "the link cannot be read (%s); ask for a new one",
                      status_text(status));
}

enum status link_token_open(struct inode **inode, const struct workspace *workspace,
                            const struct link_token *token, struct error *error)
{
    if (memcmp(token->network, session_network(workspace->fs->session), sizeof(token->network)) !=
        0)
        return fail(error, STATUS_NOT_FOUND,
                    "the link is for another network; set KRAC_HOME to a home that has joined it "
                    "with 'krac net join INVITE'");
    enum status status = root_open(workspace->fs, &token->link, inode);
    if (status == STATUS_DENIED)
        return fail(
            error, status,
            "the link is not shared with you; send its owner the key that 'krac id show' prints");
    if (status == STATUS_NOT_FOUND || status == STATUS_DELETED)
        return fail(error, status,
                    "the link leads to nothing, or to something deleted; ask for a new one");
    return status == STATUS_OK ? STATUS_OK
                               : workspace_fail(workspace, status, "cannot open the link", error);
}

enum status link_token_print(const struct workspace *workspace, struct inode *inode,
                             const char *subject, bool anyone, struct error *error)
{
    struct link_token token CLEANUP(link_token_wipe) = {0};
    enum status status = root_link_of(inode, &token.link);
    if (status != STATUS_OK)
        return workspace_fail(workspace, status, subject, error);
    if (anyone && secret_is_zero(&token.link.secret))
        return fail(error, STATUS_DENIED,
                    "%s: you hold a grant but not its link secret; ask its owner for the link",
                    subject);
    if (anyone || S_ISREG(inode->key.type))
        status = root_mark(inode, anyone ? MARK_PUBLISHED : MARK_LINKED);
    /* A reader cannot mark it. Their link may then end when an editor replaces the file. */
    if (status != STATUS_OK && status != STATUS_DENIED)
        return workspace_fail(workspace, status, subject, error);

    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    put_u8(&payload, FORMAT_VERSION);
    put_raw(&payload, session_network(workspace->fs->session), sizeof(token.network));
    put_fixed(&payload, token.link.index);
    put_fixed(&payload, token.link.guide);
    if (anyone)
        put_fixed(&payload, token.link.secret);
    TRY(buffer_status(&payload));
    return token_print(TOKEN_LINK, buffer_bytes(&payload), error);
}
