/* A store in memory, whose changes since the last commit a crash takes back. */
#pragma once

#include "dht/store.h"

#define STORE_FREE_BYTES 1000000

struct memory_store;

struct memory_store *memory_store_new(void);
void memory_store_free(struct memory_store *store);
struct store *memory_store_interface(struct memory_store *store);

bool memory_store_has_changes(const struct memory_store *store);
void memory_store_commit(struct memory_store *store);
void memory_store_rollback(struct memory_store *store);

/* Borrowed; NULL if it is not there. */
const struct blob *memory_store_block(struct memory_store *store, const struct block_id *id);
unsigned memory_store_block_count(const struct memory_store *store, const struct hash *index);

/* Makes some record or leaf unreadable. False if there is none of the kind chosen. */
bool memory_store_damage(struct memory_store *store, uint64_t choice);
