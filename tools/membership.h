/*
 * The network that a home belongs to, in the file "network". Whoever calls a function that
 * writes holds the home's lock, unless it says otherwise.
 */
#pragma once

#include "dht/roster.h"
#include "tools/home.h"

enum membership_stage {
    STAGE_DRAFT,   /* nobody has used the roster, and it may have too few peers */
    STAGE_USED,    /* peers may hold data, but only this home has the roster */
    STAGE_INVITED, /* others have it too */
};

struct membership {
    struct invite invite; /* a draft's roster may have fewer than n peers */
    enum membership_stage stage;
    bool local; /* some of its peers live under this home: see tools/local_network.h */
};

void membership_free(struct membership *membership);

/* STATUS_NOT_FOUND, with the cure, if the home has no network. */
enum status membership_load(struct membership *membership, const struct home *home,
                            struct error *error);

/* Starts an empty draft in memory, and saves an authority key unless the home has one. */
enum status membership_draft(struct membership *membership, const struct home *home, uint8_t k,
                             uint8_t n, struct signer *authority, struct error *error);

/* Signs a changed roster under the next number, and saves it. */
enum status membership_sign(struct membership *membership, const struct home *home,
                            const struct signer *authority, struct error *error);

/* Moves on to `stage`, unless it is there or beyond. Refuses a draft with too few peers. */
enum status membership_advance(struct membership *membership, const struct home *home,
                               enum membership_stage stage, struct error *error);

enum status membership_save(const struct membership *membership, const struct home *home,
                            struct error *error);
/* STATUS_EXISTS, with the cure, if the home has a network. */
enum status membership_check_none(const struct home *home, struct error *error);

/* Saves an invite that peers have shown, if it is a later one. Takes the home's lock itself. */
enum status membership_keep(const struct home *home, const struct invite *invite,
                            struct error *error);
/* For an invite that a session is to keep up to date in this home. NULL if memory ran out. */
struct invite_keeper *membership_keeper(const struct home *home);

/* Appends the invite. */
void membership_put_invite(struct buffer *out, const struct membership *membership);
