/*
 * The lying holders, who share all that they see (liar.c) and attack the honest ones without any
 * user's keys (raid.c), and Mallory, a user who works with them (rogue.c). They act in no time.
 */
#pragma once

#include "tests/named/oracle.h"

/* liar.c */
void liars_reset(void);
/* An empty reply is never sent. */
void liar_serve(struct host *host, const struct device *device, struct bytes message,
                struct buffer *reply, uint64_t *delay_ms);
/* What the liars show repair. */
void liars_row(struct buffer *row);
void liars_remember(const struct ticket *ticket);
/* The highest ticket for this version that may prepare, among those that the liars know. */
struct ticket liars_highest_bid(uint64_t version);

/* raid.c */
void raids_reset(void);
/* An honest holder that is up, or NULL. */
struct host *raid_victim(void);
/* `message` keeps what the reply points to. False if the holder is down, or fails the request. */
bool raid_ask(struct host *host, const struct named_request *request, struct named_reply *reply,
              struct buffer *message);
struct secret raid_challenge(struct host *host, const struct hash *bid,
                             const struct hash *commitment);
/*
 * Collects the liars' votes, and those of as few honest holders as it takes. `prove` fills in the
 * proof for one of them, and may be NULL.
 */
bool raid_votes(struct kept_ticket *ticket, enum ticket_kind kind, struct named_request request,
                void (*prove)(struct host *, struct named_request *, struct buffer *proof));
/* From a proposal, skipping Paxos, to a certificate. */
bool raid_certify(struct kept_ticket *certificate, struct named_request proposal,
                  void (*prove)(struct host *, struct named_request *, struct buffer *proof));
void raid_commit(struct host *host, const struct ticket *certificate, struct bytes record);
/* The record after `base` with another value, as the item at `author` would be allowed to write. */
void raid_forge(struct buffer *out, const struct named_record *base, unsigned author);
/* A proposal of `record` in the next round, without a proof. */
struct named_request raid_proposal(const struct named_record *base, struct bytes record,
                                   unsigned author);
/* Misuses a request that a liar has been sent. True if it has made the reply, a relayed challenge.
 */
bool raid_on(const struct named_request *request, struct bytes message, struct secret *challenge);

/* rogue.c */
void rogue_reset(void);
void rogue_react(const struct device *device, enum named_step step);
/* Tells an honest holder of a certificate that it may not have seen. */
void rogue_reveal(void);
