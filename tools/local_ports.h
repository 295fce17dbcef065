/* Ports on loopback, for the peers of a local network. */
#pragma once

#include "dht/net/address.h"
#include "dht/roster.h"

bool local_port_is_free(unsigned long port);
/* One that is free, and that no peer of the roster has. */
enum status local_port_choose(char address[ADDRESS_TEXT_SIZE], const struct roster *roster,
                              struct error *error);
