/*
 * Moves FROM/NAME to TO/NAME with the mount's own code, and stops after so many puts.
 *
 *   mover LINK FROM TO NAME PUTS
 *
 * FROM and TO are in the directory that LINK opens. It prints "stopped", or "done" if it took fewer
 * puts. Kill it then, or end its input to let it go on.
 */
#include <stdio.h>

#include "fs/names.h"
#include "fs/rename.h"
#include "tests/unit/ensure.h"
#include "tools/link_token.h"
#include "tools/text.h"

void run_and_stop(struct session *session, struct job *jobs, size_t count)
    STANDS_IN_FOR(session_run_all);
void run_all(struct session *session, struct job *jobs, size_t count) ORIGINAL_OF(session_run_all);

static uint64_t puts_left;

void run_and_stop(struct session *session, struct job *jobs, size_t count)
{
    run_all(session, jobs, count);
    if (jobs->kind != JOB_PUT || jobs->status != STATUS_OK || !puts_left || --puts_left)
        return;
    (void)session_run(session, &(struct job){.kind = JOB_DRAIN});
    (void)puts("stopped");
    (void)fflush(stdout);
    while (getchar() != EOF)
        continue;
}

static enum status run(char **words, struct error *error)
{
    struct workspace workspace CLEANUP(workspace_free) = {0};
    struct link_token token CLEANUP(link_token_wipe) = {0};
    struct inode *top CLEANUP(inode_drop) = NULL;
    struct inode *from CLEANUP(inode_drop) = NULL;
    struct inode *to CLEANUP(inode_drop) = NULL;
    TRY(crypto_init());
    TRY(link_token_read(&token, words[0], error));
    TRY(workspace_load(&workspace, error));
    TRY(workspace_connect(&workspace, NULL, error));
    TRY(link_token_open(&top, &workspace, &token, error));
    TRY(inode_make_root(top));
    TRY(names_lookup(top, words[1], &from, &(uint64_t){0}));
    TRY(names_lookup(top, words[2], &to, &(uint64_t){0}));
    if (!text_to_number(words[4], UINT16_MAX, &puts_left))
        return STATUS_INVALID;
    return rename_slot(from, words[3], to, words[3], RENAME_MODE_REPLACE);
}

int main(int argc, char **argv)
{
    struct error error = {""};
    enum status status = argc == 6 ? run(argv + 1, &error) : STATUS_INVALID;
    if (status != STATUS_OK)
        (void)fprintf(stderr, "mover: %s %s\n", status_text(status), error.text);
    return status != STATUS_OK || puts("done") < 0;
}
