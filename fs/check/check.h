/* Checks, and repairs, every replica of a tree of files. */
#pragma once

#include "fs/check/diagnosis.h"
#include "fs/inode.h"

struct finding {
    const char *path;
    bool is_directory;
    enum verdict_on_file verdict;
    const struct inspection *inspection;
    enum status cause; /* why it could not be opened, listed or removed; else STATUS_OK */
};

struct check_plan {
    bool repair;
    bool delete_lost;
    /* For each file, sound ones too. A directory that then cannot be listed comes a second time. */
    void (*found)(void *context, const struct finding *finding);
    void *context;
};

/* `parent` is the directory that has the slot; without one, a lost top cannot be deleted. */
enum status check_tree(struct fs *fs, struct inspector *inspector, struct inode *parent,
                       const struct slot *top, const char *path, const struct check_plan *plan);
