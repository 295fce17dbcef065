/* Joining a network, in place of an empty local one if need be. */
#pragma once

#include "tools/home.h"

/* Adopts an invite, or a later roster of the same network. Takes the home's lock. */
enum status join_network(const struct home *home, struct bytes invite, struct error *error);
