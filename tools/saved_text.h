/* Text files as editors and mail leave them. */
#pragma once

#include "acl/codec.h"

/* Appends all that a descriptor gives. `label` names it in errors. */
enum status saved_text_drain(struct buffer *out, int fd, size_t max_size, const char *label,
                             struct error *error);

/*
 * Appends the text with \n for every line end, without a byte-order mark, and with a terminator.
 * UTF-16 and UTF-32 become UTF-8; other bytes stay as they are, since file names may be any bytes.
 */
enum status saved_text_decode(struct buffer *out, struct bytes saved, const char *label,
                              struct error *error);

/* Reads and decodes a file, or standard input for "-". */
enum status saved_text_read(struct buffer *out, const char *path, struct error *error);
/* What to call that file in messages. */
const char *saved_text_label(const char *path);

/* Cuts spaces, visible or not, off both ends, in place. */
char *saved_text_trim(char *text) __attribute__((nonnull, returns_nonnull));
