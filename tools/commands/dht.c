#include "tools/commands/commands.h"

const struct command dht_commands[] = {{0}};
