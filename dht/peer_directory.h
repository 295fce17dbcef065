/* A peer's directory, opened: its lock, its key, its invite and its store. */
#pragma once

#include "dht/peer.h"
#include "dht/store/disk_store.h"

struct peer_directory {
    int lock_fd;
    struct signer key;
    struct invite invite;
    struct disk_store *store;
};

/* Takes the lock, and keeps options->invite unless the directory has a later one. */
enum status peer_directory_open(struct peer_directory *directory,
                                const struct peer_options *options, struct error *error);
/* Durably replaces the invite on disk. */
enum status peer_directory_keep(const char *directory, const struct invite *invite,
                                struct error *error);
/* Only after peer_directory_open(), whether that failed or not. */
void peer_directory_close(struct peer_directory *directory);
