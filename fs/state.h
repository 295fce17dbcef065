/* What an inode has loaded of its entry, and how that is read and changed. All need its lock. */
#pragma once

#include "fs/contents/value.h"
#include "fs/locks.h"
#include "fs/snapshot.h"

struct birth;
struct edits;

/* Where a file was made without a name, and under which of that directory's ACLs. */
struct origin {
    uint64_t directory_id, acl_version;
};

struct state {
    struct entry entry;
    struct credentials credentials;
    struct floor floor;
    uint64_t distrust_count; /* the filesystem's, when the peers were last asked */

    /*
     * Why the records cannot be used: STATUS_NOT_FOUND, STATUS_DELETED, STATUS_DENIED, or what is
     * wrong with them. The ACL and the value are then the last good ones, or empty.
     */
    enum status condition;
    struct acl *acl; /* `opened`, or the draft's */
    struct acl opened;
    struct value value;
    struct record *sources[TIER_COUNT]; /* what those were opened from */
    struct vault vault;

    struct birth *birth; /* no peer has the entry yet */
    struct edits *edits; /* written, not committed; `value` is their base, and stays put */

    bool is_copying; /* a conflict copy is being made of it, between whose steps the lock is free */
    unsigned pins;   /* threads that have let go of the lock, and will be back */
    bool expects_entry; /* when the peers were last asked, a slot had said that they have it */
    struct job *rider;  /* optional: runs beside the next put of state_update() */
    bool wants_reload;  /* as a chore */
    bool awaited;       /* a lookup has waited for the entry in vain */
    unsigned open_count, writer_count;
    struct lease lease;
    struct snapshot snapshot;
    uint64_t loss_count; /* how often edits were given up, and the last reason */
    enum status loss;
    bool unlinked;              /* its last name is gone, and it is to be deleted once closed */
    bool was_written_elsewhere; /* since then */
    uint64_t sent_revision;     /* of the last put, which may show only after it has failed */
    struct hash unlinked_from;
    struct origin origin;      /* zero unless it is yet to get its first name */
    uint64_t put_off_until_ms; /* at the latest; see unlink_put_off() */
};

/* Gives the inode an empty state, if it has none. */
enum status state_ensure(struct inode *inode);
void state_free(struct state **state);
/* Roughly the memory that evicting it would free; 0 if it must stay. */
size_t state_idle_size(const struct state *state);
struct floor state_floor(const struct state *state);

/* Lets others have the lock for a while. The state stays, but may change. */
void state_let_go(struct inode *inode, uint64_t duration_ms);
/* Waits until no other thread is making a conflict copy. */
enum status state_await_copy(struct inode *inode);

/* Races are counted, not timed: a sleep or a slow link is no reason to give up. */
#define LOST_RACES_MAX 1000

/* Whether a status is about the entry, rather than a failure to find out. */
bool is_condition(enum status status);

/* Whether the same request may well succeed later. */
bool is_passing(enum status status);
/* Whether an update that failed like this may take effect all the same. */
bool may_take_effect(enum status status);

/* Makes sure that the state is at most CACHE_TRUST_MS old. Returns a failure or the condition. */
enum status state_refresh(struct inode *inode);
/* The same, however young it is. */
enum status state_reload(struct inode *inode);
/* Brings to light a change whose writer died between its accept and its commit. */
enum status state_finish_stalled(struct inode *inode);
/* Refreshes several inodes at once. It takes their locks itself, and skips those that are busy. */
void state_prefetch(struct inode *const *inodes, size_t count);
/* How much longer the state may be trusted. */
uint64_t state_life_ms(const struct inode *inode);
/* Whether that is so little that a state in steady use is best reloaded now, in passing. */
bool state_is_ageing(const struct inode *inode);
/* Refreshes, and checks that the user holds these keys. */
enum status state_require(struct inode *inode, unsigned rights);

/* Takes the link secrets that the inode was last seen with. Returns whether they were new. */
bool state_take_links(struct inode *inode);
/* Opens whatever is new in the entry's records. Returns the condition. */
enum status state_absorb(struct inode *inode);
/* The file's bytes are not what the kernel may have cached. */
void state_announce(struct inode *inode);
/* The same, because another client has changed them. */
void state_note_foreign_write(struct inode *inode);
/* Notes that `value`, which it empties, is what the entry's newest record holds. */
void state_adopt(struct inode *inode, struct value *value);

/* One compare-and-swap, with the vault's new blocks. */
enum status state_put(struct inode *inode, struct value *value);

/* Changes a copy of the newest value. It runs again after each lost race. */
typedef enum status value_edit(struct inode *inode, struct value *value, void *context);
/* Commits any edits first. A failure of `edit` counts only once the peers have confirmed its input.
 */
enum status state_update(struct inode *inode, value_edit *edit, void *context);

/* Lets the inode stand for another entry, for those who have it open too. It must have no edits. */
enum status state_rebind(struct inode *inode, const struct slot *slot);
/* Whether anyone else may change its keys, or give its name to a copy. */
bool state_is_shared(const struct state *state);

/* Counts the changes to the ACL; 0 if there is none yet. */
uint64_t state_acl_version(const struct inode *inode);
/* Changes the ACL. */
enum status state_set(struct inode *inode, struct set *set);
