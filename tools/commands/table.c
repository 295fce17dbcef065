#include "tools/commands/commands.h"

/* In the order that --help shows. */
static const struct command *const table[] = {
    mount_commands,   share_commands, rekey_commands, setfacl_commands,
    getfacl_commands, link_commands,  cat_commands,   sync_commands,
    status_commands,  fsck_commands,  id_commands,    contact_commands,
    group_commands,   net_commands,   peer_commands,  dht_commands,
};

const struct command *command_at(size_t position)
{
    for (size_t i = 0; i < COUNT(table); i++)
        for (const struct command *command = table[i]; command->name; command++)
            if (position-- == 0)
                return command;
    return NULL;
}
