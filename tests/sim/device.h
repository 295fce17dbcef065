/* A user's machine: the product's client, its links and its timer. It may crash at any step. */
#pragma once

#include "dht/client/client.h"
#include "dht/wire.h"
#include "tests/sim/link.h"

struct device {
    unsigned number;
    enum user user;
    unsigned distance_ms; /* added to each message */
    struct client *client;
    struct invite *invite; /* with churn: the newest that it has learnt */
    struct link links[HOSTS_MAX][LANE_COUNT];
    uint64_t tick_ms;
    struct blob *last_request;

    /* For a scenario: crash on sending this kind of request, which only `reach` then get. */
    enum request_kind fatal_request;
    bool dying;
    unsigned reach;
};

extern struct device devices[DEVICES_MAX];
extern unsigned device_count;

struct device *device_add(enum user user);
void devices_close(void);

const struct roster *device_roster(const struct device *device);
/* Moves on, as a session does, if the reply brings a later roster. */
bool device_learns_roster(struct device *device, struct bytes reply);
/* The same, straight from the authority. */
void device_take_newest(struct device *device);

/* Call after each call into the client: sets its timer, or carries out its crash. */
void device_settle(struct device *device);
