/* What is left of a directory when some of its pages are on no peer. These take its lock. */
#pragma once

#include "fs/names.h"

/* Start from {0}. */
struct salvage {
    struct value value; /* the directory without those pages */
    struct vault vault; /* its new nodes */
    struct hash index;
};

/* Changes nothing. */
enum status salvage_open(struct salvage *salvage, struct inode *directory);
enum status salvage_list(struct salvage *salvage, struct inode *directory, uint64_t from,
                         struct slot_list *list);
void salvage_free(struct salvage *salvage);

/* Gives up those pages for good, so that the directory works again. */
enum status salvage_commit(struct inode *directory);
