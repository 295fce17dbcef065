#include "acl/named/name.h"

#include <string.h>

/* The tag keeps these indexes apart from those of self-certifying entries. */
static struct hash index_of(const struct public_key *key)
{
    return hash_tagged("krac named index", BYTES_OF(*key));
}

enum status entry_name_init(struct entry_name *name, const struct hash *network, struct bytes text)
{
    if (!text.size || text.size > NAMED_NAME_MAX)
        return STATUS_INVALID;
    struct secret salt;
    struct secret seed CLEANUP(secret_wipe);
    memcpy(&salt, network, sizeof(salt));
    secret_derive(&seed, &salt, "krac name", text);
    signer_from_seed(&name->signer, &seed);
    name->index = index_of(&name->signer.public_key);
    return STATUS_OK;
}

void claim_prove(struct buffer *proof, const struct entry_name *name, const struct hash *request)
{
    struct signature signature = sign_digest(&name->signer, request);
    put_fixed(proof, name->signer.public_key);
    put_fixed(proof, signature);
}

bool claim_verify(struct bytes proof, const struct hash *index, const struct hash *request)
{
    struct public_key key;
    struct signature signature;
    struct reader in = reader_of(proof);
    get_fixed(&in, key);
    get_fixed(&in, signature);
    struct hash claimed = index_of(&key);
    return reader_finish(&in) == STATUS_OK && hash_equal(&claimed, index) &&
           verify_digest(&key, request, &signature);
}
