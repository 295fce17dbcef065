/* What krac does when mount(8) runs it as mount.kracfs or mount.fuse.kracfs. */
#pragma once

#include <stdbool.h>

#include "acl/status.h"

bool mount_helper_is_named(const char *program);

/* argv[0] is the program. This may change the process's user and environment for good. */
enum status mount_helper_run(int argc, char **argv, struct error *error);

/* A failure as mount(8) numbers it. */
int mount_helper_exit_code(enum status status);
