/*
 * When a file loses its setuid and setgid bits. They are part of the ACL, which a mere writer
 * cannot change, so a writer marks the value instead, and the bits are void until the next chmod.
 */
#pragma once

#include <sys/types.h>

#include "fs/state.h"

/* A mode, less the bits that are void. */
uint32_t set_id_in_force(uint32_t mode, const struct attributes *attributes);
/* For a value with bytes of this user's. Not even root keeps the bits of another identity's file.
 */
void set_id_note_write(struct attributes *attributes, const struct acl *acl);

/* These two take the inode's lock. */

/* A chmod by one who is no admin. STATUS_NOT_OWNER unless it is a writer's, to drop the bits. */
enum status set_id_drop(struct inode *inode, uint32_t mode);
/* After an admin's chmod, whose bits are all meant. */
enum status set_id_confirm(struct inode *inode);

/* After `thread` has changed an access ACL: drops setgid unless the thread could have set it. */
void set_id_check_group(struct policy *policy, const struct fs *fs, pid_t thread);
