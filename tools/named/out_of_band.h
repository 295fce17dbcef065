/* The three steps by which a grantee of a ZKP or an OTH entry gets in. Each reads the entry. */
#pragma once

#include "tools/named/entries.h"

/* The grantee's: appends an authenticator's payload. `wanted` may be NULL if the entry exists. */
enum status out_of_band_offer(struct buffer *offer, const struct entries *entries, const char *name,
                              const struct mechanism *wanted, struct error *error);

/* A key holder's: appends the data key, sealed to a user whom the ACL entitles to it. */
enum status out_of_band_send_key(struct buffer *parcel, const struct entries *entries,
                                 const char *name, const struct public_key *recipient,
                                 struct error *error);

/* The grantee's: keeps the data key, if it is the entry's present one. */
enum status out_of_band_accept_key(const struct entries *entries, const char *name,
                                   struct bytes parcel, struct error *error);
