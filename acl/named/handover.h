/* What passes out of band for ZKP and OTH: an authenticator one way, and the data key back. */
#pragma once

#include "acl/named/access.h"

/* An authenticator, signed by the user whose it is. It is no secret, but it names that user. */
struct offer {
    const struct mechanism *mechanism;
    struct hash index;
    struct public_key user;
    struct bytes authenticator;
};

enum status offer_make(struct buffer *out, const struct mechanism *mechanism,
                       const struct named_user *user, const struct enrolment *enrolment);
/* Points into `encoded`. STATUS_FORGED unless its user signed it. */
enum status offer_decode(struct offer *offer, struct bytes encoded);

/* The data key, sealed to one recipient. */
enum status parcel_make(struct buffer *out, const struct access *access,
                        const struct public_key *recipient);
/* STATUS_NOT_FOUND if it is for another entry; STATUS_DENIED if for another user. */
enum status parcel_open(struct secret *data_key, struct bytes encoded,
                        const struct named_user *user);
