#include "tools/commands/commands.h"

const struct command group_commands[] = {{0}};
