/*
 * The paper's three ways to authenticate, behind one interface. An authenticator is what an ACL
 * stores for a user; a proof is what that user shows one holder for one request. Both come from a
 * secret that serves a single entry.
 */
#pragma once

#include "acl/crypto.h"

#define ZKP_ROUNDS_MIN 20      /* the paper's */
#define ZKP_ROUNDS_DEFAULT 128 /* also the most */
#define ZKP_NUMBER_SIZE ((size_t)256)
#define OTH_HOLDERS_MAX 61

#define AUTHENTICATOR_SIZE_MAX 2001 /* OTH, for the most holders */
#define AUTHENTICATOR_PROOF_MAX (sizeof(struct hash) + ZKP_ROUNDS_DEFAULT * ZKP_NUMBER_SIZE)

enum mechanism_id {
    MECHANISM_PK = 1,
    MECHANISM_ZKP,
    MECHANISM_OTH,
};

struct enrolment {
    const struct public_key *holders; /* OTH makes a hash for each */
    unsigned holder_count;
    unsigned rounds; /* ZKP; 0 for the default */
};

/* One request to one holder. */
struct showing {
    struct bytes authenticator; /* well formed */
    struct hash request;
    struct public_key verifier;

    /* Only an interactive prover fills these in. */
    struct secret coins; /* must never meet two challenges */
    struct hash commitment;
    struct secret challenge;
};

struct mechanism {
    enum mechanism_id id;
    const char *name;
    bool same_for_all; /* one proof serves every holder */

    enum status (*enrol)(struct buffer *authenticator, const struct secret *,
                         const struct enrolment *);
    bool (*well_formed)(struct bytes authenticator);
    /* STATUS_DENIED if it does not come from this secret. */
    enum status (*recognise)(struct bytes authenticator, const struct secret *);
    /*
     * NULL unless an authenticator serves once. Then each change enrols its author anew, and this
     * tells whether `next` is a fresh one of the same user.
     */
    bool (*renews)(struct bytes authenticator, struct bytes next);

    /* NULL unless interactive. Tosses the coins, and commits to them. */
    enum status (*commit)(struct showing *);
    enum status (*prove)(struct buffer *proof, const struct showing *, const struct secret *);
    /* STATUS_FORGED for a bad proof. `verifier_secret` is the one that gave the challenge. */
    enum status (*verify)(struct bytes proof, const struct showing *,
                          const struct secret *verifier_secret);
};

extern const struct mechanism mechanism_pk, mechanism_zkp, mechanism_oth;

/* NULL if there is no such mechanism. */
const struct mechanism *mechanism_by_id(unsigned id);
const struct mechanism *mechanism_by_name(const char *name);

/* Unpredictable without the verifier's secret, which spares the verifier remembering it. */
struct secret challenge_for(const struct secret *verifier_secret, const struct hash *request,
                            const struct hash *commitment);

/* Of a well-formed ZKP authenticator. A cheat passes with a chance of 2^-rounds. */
unsigned zkp_rounds(struct bytes authenticator);
