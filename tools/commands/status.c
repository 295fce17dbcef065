#include "tools/commands/commands.h"

const struct command status_commands[] = {{0}};
