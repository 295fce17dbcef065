#include "tools/commands/commands.h"

const struct command fsck_commands[] = {{0}};
