#include "acl/named/authenticator.h"

#include <string.h>

static const struct mechanism *const mechanisms[] = {&mechanism_pk, &mechanism_zkp, &mechanism_oth};

const struct mechanism *mechanism_by_id(unsigned id)
{
    for (size_t i = 0; i < COUNT(mechanisms); i++)
        if (mechanisms[i]->id == id)
            return mechanisms[i];
    return NULL;
}

const struct mechanism *mechanism_by_name(const char *name)
{
    for (size_t i = 0; i < COUNT(mechanisms); i++)
        if (strcmp(mechanisms[i]->name, name) == 0)
            return mechanisms[i];
    return NULL;
}

struct secret challenge_for(const struct secret *verifier_secret, const struct hash *request,
                            const struct hash *commitment)
{
    struct hash asked[] = {*request, *commitment};
    struct secret challenge;
    secret_derive(&challenge, verifier_secret, "krac zkp challenge", BYTES_OF(asked));
    return challenge;
}
