/* A named entry's value: sealed to the data key, unless the entry is public. */
#pragma once

#include "acl/named/access.h"

/* Fills an empty buffer with the value as it is stored. */
enum status named_value_seal(struct buffer *out, const struct named_acl *acl,
                             const struct hash *index, struct bytes plain);
/* The reverse. STATUS_DAMAGED if its writer did not seal it to the data key. */
enum status named_value_open(struct buffer *out, const struct named_record *record,
                             const struct access *access);

/* The paper's get, on a record that the holders agree on. */
enum status named_read(struct buffer *out, const struct named_record *record,
                       const struct named_user *user, struct error *error);
