/* Each file here holds one command and its subcommands, as a list that ends in {0}. */
#pragma once

#include "tools/command.h"

extern const struct command cat_commands[];
extern const struct command contact_commands[];
extern const struct command dht_commands[];
extern const struct command fsck_commands[];
extern const struct command getfacl_commands[];
extern const struct command group_commands[];
extern const struct command id_commands[];
extern const struct command link_commands[];
extern const struct command mount_commands[];
extern const struct command net_commands[];
extern const struct command peer_commands[];
extern const struct command rekey_commands[];
extern const struct command setfacl_commands[];
extern const struct command share_commands[];
extern const struct command status_commands[];
extern const struct command sync_commands[];

/* All of them, in the order that --help shows; NULL past the last one. */
const struct command *command_at(size_t position);
