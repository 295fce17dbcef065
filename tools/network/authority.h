/* The key that signs the roster: in the home's file "authority", or kept offline as a token. */
#pragma once

#include "dht/roster.h"
#include "tools/command.h"
#include "tools/home.h"

/* Makes the home's key, unless an interrupted command has left one. Needs the home's lock. */
enum status authority_ensure(struct signer *authority, const struct home *home,
                             struct error *error);

/*
 * Finds the key of this roster's authority: in `token`, which is an argument, or if that is NULL in
 * the home.
 */
enum status authority_find(struct signer *authority, const struct home *home, const char *token,
                           const struct roster *roster, struct error *error);

enum status authority_export(const struct arguments *arguments, struct error *error);
enum status authority_import(const struct arguments *arguments, struct error *error);
enum status authority_forget(const struct arguments *arguments, struct error *error);
