/* The payload of an inode's value: attributes under the stat key, contents under the data key. */
#pragma once

#include "fs/contents/tree.h"

#define INLINE_SIZE_MAX (16 * KIB)
#define XATTRS_SIZE_MAX (68 * KIB)
#define FILE_SIZE_MAX ((uint64_t)INT64_MAX)
#define LOCKS_SIZE_MAX (16 * KIB)
#define LINKS_MAX 65000
#define PARENTS_MAX 1000

enum {
    MARK_LINKED = 1,      /* 'krac link' has printed a link to it */
    MARK_PUBLISHED = 2,   /* one with the link secret */
    MARK_SET_ID_VOID = 4, /* see fs/set_id.h */
};

struct attributes {
    uint64_t number;   /* st_ino */
    uint64_t size;     /* of a directory: the bytes of its slots */
    uint64_t revision; /* random, and new whenever a file's bytes change, however they are stored */
    union {
        uint64_t subdirectories;
        uint64_t generation; /* of a file: random, and new whenever a save puts another in it */
    };
    struct timespec accessed, modified, changed;
    uint32_t oldest_epoch; /* no part of the value is under an older key */
    uint8_t marks;
};

struct value {
    struct attributes attributes;
    /*
     * The directories that name this inode, with a count for each. Anyone who can write a directory
     * can plant a slot in it, so only this list decides when the last name is gone.
     */
    struct buffer parents;
    struct buffer locks; /* see fs/lock_table.h */
    struct tree tree;
    bool deleted; /* seal a tombstone instead */

    bool readable;
    struct buffer inline_data; /* a file without a tree, a link's target, or a directory's head */
    struct buffer xattrs;
    struct buffer sealed; /* instead of those two, for a user who cannot read them */
};

uint64_t inode_number_new(void);

/* An empty, readable value with a new number, and all times now. */
void value_init(struct value *value, uint32_t epoch);
void value_free(struct value *value);
/* These two need no initialized target, and leave one to free whatever their result. */
enum status value_copy(struct value *to, const struct value *from);
enum status value_open(struct value *value, const struct record *record, const struct acl *acl);
/* Frees `to`, and leaves `from` empty. */
void value_move(struct value *to, struct value *from);
/* Fills `content`, which points into `payload`. */
enum status value_seal(struct content *content, struct buffer *payload, struct value *value,
                       const struct acl *acl);

struct timespec time_now(void);

uint32_t value_link_count(const struct value *value);
size_t value_parent_count(const struct value *value);
bool value_has_parent(const struct value *value, const struct hash *directory);
enum status value_add_parent(struct value *value, const struct hash *directory);
void value_remove_parent(struct value *value, const struct hash *directory);
