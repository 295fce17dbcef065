/* Finding, listing and adding names. These take the locks that they need. */
#pragma once

#include "fs/contents/directory.h"
#include "fs/state.h"

/* Answers from the cache if that is fresh, unless told to `reload`. */
enum status names_find(struct inode *directory, const char *name, bool reload, struct slot *slot);
/* Asks the peers, and finds a slot for an entry as directory_search() does. */
enum status names_search(struct inode *directory, const struct hash *index, struct slot *slot);
/* Gives the inode, loaded if it can be. `life_ms` is how long the answer holds.
 */
enum status names_lookup(struct inode *directory, const char *name, struct inode **inode,
                         uint64_t *life_ms);
/* `life_ms` is NULL unless the listing is for a program, which may look the names up next. */
enum status names_list(struct inode *directory, uint64_t from, struct slot_list *list,
                       uint64_t *life_ms);

/* For a slot that seems to lead back up: asks the peers whether that is still above. */
enum status names_find_cycle(struct inode *directory, const struct slot *slot, bool *is_cycle);
/* How long a name that this mount has just made there may be trusted. */
uint64_t names_new_life_ms(struct inode *directory);

/* Fills `inodes`, one for each listed slot. Some may be NULL. */
void names_inodes(struct inode *directory, const struct slot_list *list, struct inode **inodes);
/* The same, and refreshes them side by side. */
void names_prefetch(struct inode *directory, const struct slot_list *list, struct inode **inodes);
/* Whether a loaded inode, whose lock the caller holds, really belongs under this slot. */
bool names_slot_is_genuine(const struct inode *directory, const struct slot *slot,
                           const struct inode *inode);

/* Notes that such an inode was seen here, if it agrees. */
void names_confirm_place(struct inode *directory, const struct slot *slot, struct inode *inode);

enum status names_require_writable(struct inode *directory);
enum status names_update(struct inode *directory, value_edit *edit, void *context);
/* For such edits: the names in a directory have changed. */
void names_touch(struct value *value);
/* For such edits: STATUS_EXISTS if the name is taken. */
enum status names_require_free(struct inode *directory, const struct value *value,
                               const char *name);
enum status names_add(struct inode *directory, struct slot *slot);

/* Adds `directory` to those that the inode knows to name it, before a slot there does. For a move,
 * `from` must be among them. */
enum status names_claim(struct inode *inode, const struct inode *directory,
                        const struct inode *from);
enum status names_link(struct inode *inode, struct inode *directory, const char *name);
