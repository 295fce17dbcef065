/* Gets a passphrase from a file, a command or the terminal; never from an argument. */
#pragma once

#include "tools/people/identity_file.h"

#define PASSPHRASE_FILE_VARIABLE "KRAC_PASSPHRASE_FILE"
#define PASSPHRASE_COMMAND_VARIABLE "KRAC_PASSPHRASE_COMMAND"

/* The first line of the file, else of the shell command's output; with neither, the terminal. */
struct passphrase_source {
    const char *file, *command;
};

enum passphrase_need {
    PASSPHRASE_CURRENT,
    PASSPHRASE_RETRY, /* the last one was wrong */
    PASSPHRASE_NEW,   /* the terminal asks twice */
};

/* What the two variables name. */
struct passphrase_source passphrase_source_of_environment(void);
bool passphrase_source_is_terminal(struct passphrase_source source);

/* Fills an empty, secret buffer; no terminator. `name` is the identity's. */
enum status passphrase_read(struct buffer *passphrase, struct passphrase_source source,
                            const char *name, enum passphrase_need need, struct error *error);

/* Reads a new passphrase, and makes a lock of it. */
enum status passphrase_new_lock(struct identity_lock *lock, struct passphrase_source source,
                                const char *name, struct error *error);
