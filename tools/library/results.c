#include "tools/library/results.h"

#include <stdlib.h>
#include <string.h>

static _Thread_local struct error message;

struct error *library_error(void)
{
    message.text[0] = '\0';
    return &message;
}

const char *krac_message(void)
{
    return message.text;
}

krac_status library_result(enum status status)
{
    if (status == STATUS_OK)
        message.text[0] = '\0';
    else if (!message.text[0])
        (void)fail(&message, status, "%s", status_text(status));
    switch (status) {
    case STATUS_OK:
        return KRAC_OK;
    case STATUS_INVALID:
    case STATUS_NO_ATTRIBUTE: /* a grant without its authenticator */
        return KRAC_INVALID;
    case STATUS_NOT_FOUND:
        return KRAC_NOT_FOUND;
    case STATUS_DENIED:
    case STATUS_NOT_OWNER:
        return KRAC_DENIED;
    case STATUS_UNKNOWN_MECHANISM:
        return KRAC_UNKNOWN_MECHANISM;
    case STATUS_WRONG_MECHANISM:
    case STATUS_EXISTS:
        return KRAC_MISMATCH;
    case STATUS_TOO_LARGE:
    case STATUS_TOO_MANY_GRANTS:
        return KRAC_TOO_LARGE;
    case STATUS_NO_QUORUM:
    case STATUS_CONFLICT:
    case STATUS_BUSY:
        return KRAC_UNAVAILABLE;
    case STATUS_UNCERTAIN:
        return KRAC_UNCERTAIN;
    default:
        return KRAC_FAILED;
    }
}

enum status library_argument(enum status status)
{
    bool senseless =
        status == STATUS_MALFORMED || status == STATUS_FORGED || status == STATUS_NOT_FOUND;
    return senseless ? STATUS_INVALID : status;
}

/* Its size lies before it, so that it can be wiped. */
void *library_copy(struct bytes bytes)
{
    uint8_t *block = calloc(1, sizeof(max_align_t) + bytes.size + 1);
    if (!block)
        return NULL;
    memcpy(block, &bytes.size, sizeof(bytes.size));
    if (bytes.size)
        memcpy(block + sizeof(max_align_t), bytes.data, bytes.size);
    return block + sizeof(max_align_t);
}

void krac_free(void *data)
{
    if (!data)
        return;
    uint8_t *block = (uint8_t *)data - sizeof(max_align_t);
    size_t size;
    memcpy(&size, block, sizeof(size));
    wipe(data, size);
    free(block);
}
