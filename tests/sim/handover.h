/*
 * The one checker that looks into stores. What a quorum of an entry's holders had promised,
 * accepted or committed when a peer became a holder or lost its disk, that peer has before it next
 * votes. Few schedules turn a breach of that into something that a caller can see.
 */
#pragma once

#include "tests/sim/host.h"

void handover_open(void);
/* The authority has just begun a generation. */
void handover_note_move(void);
/* Just before a disk is wiped. */
void handover_note_wipe(const struct host *host);
/* An honest peer has answered a client. */
void handover_check(const struct host *host, struct bytes request, struct bytes reply);
