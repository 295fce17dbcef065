/* A short form of a key, for two people to compare aloud: 100 bits of a hash of it. */
#pragma once

#include "acl/crypto.h"

struct fingerprint {
    char text[sizeof("xxxx-xxxx-xxxx-xxxx-xxxx")];
};

struct fingerprint fingerprint_of(const struct public_key *key);
/* Takes any case and spacing, and o for 0, i and l for 1. STATUS_INVALID unless it is whole. */
enum status fingerprint_read(struct fingerprint *fingerprint, const char *text,
                             struct error *error);
bool fingerprint_matches(const struct fingerprint *fingerprint, const struct public_key *key);
