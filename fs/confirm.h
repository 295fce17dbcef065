/*
 * A new file's slot says that its entry is still to come, and such a name with no entry is an empty
 * file. Once the entry is there the slot must say so, or a lost file would read as empty too.
 *
 * A close does that itself. But in a run of new files, as from tar, the slots wait here for a few
 * milliseconds, and go along with the next change to their directory.
 */
#pragma once

#include "fs/state.h"

struct confirmations *confirmations_new(void);
void confirmations_free(struct confirmations *confirmations);

/* Counts a new file. Whether it is part of a run. */
bool confirm_is_in_run(struct fs *fs);
/* False if too many are waiting. Takes no inode's lock. */
bool confirm_later(struct inode *directory, const struct slot *slot, uint64_t delay_ms);
/* Whether any that were noted up to that time are still waiting. */
bool confirm_is_waiting(struct fs *fs, uint64_t until_ms);
/* Confirms those of one directory. It takes the lock. */
enum status confirm_now(struct inode *directory);

/* The rest needs the directory's lock. */

/* For an edit. STATUS_NOT_FOUND if the name does not lead there; `changed` may be NULL. */
enum status confirm_slot(struct inode *directory, struct value *value, const char *name,
                         const struct hash *index, bool *changed);
/* As state_update(), with the directory's waiting slots confirmed first. */
enum status confirm_and_update(struct inode *directory, value_edit *edit, void *context);
/* Those slots alone, once one has waited in vain for such an update. */
enum status confirm_if_due(struct inode *directory);
