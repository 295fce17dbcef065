/* Finds the command that was typed, or the nearest to it, and lists them all for --help. */
#pragma once

#include "acl/status.h"

/* argv[0] is the first word after "krac". */
enum status dispatch_run(int argc, char **argv, struct error *error);
