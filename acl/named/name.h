/*
 * A name gives a signing key, whose hash is the entry's index. Holders see only the index, and a
 * first write must be signed with the key, so a holder cannot race the write that it is shown.
 */
#pragma once

#include "acl/crypto.h"

#define NAMED_NAME_MAX 1024

struct entry_name {
    struct signer signer;
    struct hash index;
};

/* STATUS_INVALID for a name that is empty or too long. */
enum status entry_name_init(struct entry_name *name, const struct hash *network, struct bytes text);

void claim_prove(struct buffer *proof, const struct entry_name *name, const struct hash *request);
bool claim_verify(struct bytes proof, const struct hash *index, const struct hash *request);
