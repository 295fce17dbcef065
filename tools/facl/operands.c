#include "tools/facl/operands.h"

#include <string.h>
#include <sys/stat.h>

#include "tools/output.h"
#include "tools/saved_text.h"

bool operands_must_stop(enum status status)
{
    return status == STATUS_NO_QUORUM || status == STATUS_UNCERTAIN || status == STATUS_NO_MEMORY ||
           status == STATUS_CANCELLED;
}

enum status operands_refuse_logical(struct error *error)
{
    return fail(error, STATUS_INVALID,
                "-R never follows symlinks, since anyone who may write could plant one; leave out "
                "-L, and name their targets");
}

static enum status run_one(struct operands *operands, const char *operand, struct error *error)
{
    struct stat found;
    if (operands->physical && lstat(operand, &found) == 0 && S_ISLNK(found.st_mode))
        return STATUS_OK;
    struct place place CLEANUP(place_free);
    enum status status = place_open(&place, operands->workspace, operand, error);
    if (status == STATUS_OK)
        status = operands->run(operands->context, &place, error);
    if (status == STATUS_OK || !operands->several || operands_must_stop(status))
        return status;
    output_note("%s", error->text);
    operands->failures++;
    return STATUS_OK;
}

enum status operands_run(struct operands *operands, const char *operand, struct error *error)
{
    if (strcmp(operand, "-") != 0)
        return run_one(operands, operand, error);
    struct buffer text CLEANUP(buffer_free) = {.secret = true};
    struct buffer payload CLEANUP(buffer_free) = {.secret = true};
    TRY(saved_text_read(&text, operand, error));
    char *lines = (char *)text.data;
    if (token_decode(&payload, TOKEN_LINK, bytes_of_text(lines), error) == STATUS_OK)
        return run_one(operands, lines, error);
    operands->several = true;
    while (lines) {
        const char *line = strsep(&lines, "\n");
        if (*line)
            TRY(run_one(operands, strcmp(line, "-") == 0 ? "./-" : line, error));
    }
    return STATUS_OK;
}
