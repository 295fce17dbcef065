/*
 * Edits that could not be committed, nor be kept as a conflict copy, are set aside on this machine:
 * one file for each, sealed under the user's identity, until `krac sync --export` takes them out.
 */
#pragma once

#include <limits.h>

#include "fs/contents/editor.h"
#include "fs/inode.h"

/* Where one user's are. */
struct unsaved_store {
    const char *home;
    const struct identity *identity;
};

/* Durably keeps what the editor has changed. The caller holds the inode's lock. */
enum status unsaved_keep(const struct unsaved_store *store, struct inode *inode,
                         const struct editor *editor, enum status cause);

struct unsaved_file {
    char path[PATH_MAX]; /* from the top of its mount; the start of a long one is cut */
    char cause[128];
    char exported_name[NAME_SIZE_MAX + 1];
    bool is_partial; /* it lacks what its writer had not changed, and has zeros there */
};

/* `file` is NULL, and `error` says why, for one that could not be read or exported. */
typedef void unsaved_visitor(void *context, const struct unsaved_file *file,
                             const struct error *error);

unsigned unsaved_count(const char *home);
/* Writes each into a directory as a plain file, removes it, and tells the visitor. */
enum status unsaved_export(const struct unsaved_store *store, const char *destination,
                           unsaved_visitor *visit, void *context, struct error *error);
