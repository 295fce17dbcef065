/* Text that people type and read: UTF-8, numbers, and spelling. */
#pragma once

#include "acl/codec.h"

/* Takes one character off a non-empty input. A byte that is not UTF-8 gives false, and itself. */
bool text_next(struct bytes *rest, uint32_t *character);

bool text_is_utf8(const char *text);

/* False for control characters, and for those that are invisible or reorder a line. */
bool text_printable(uint32_t character);

/* Spaces and line ends, visible or not. */
bool text_is_blank(uint32_t character);

/* Appends the text with each byte that a terminal could act on spelled \xNN. No terminator. */
void text_escape(struct buffer *out, const char *text);

/* Decimal digits and nothing else, up to `max`. */
bool text_to_number(const char *text, uint64_t max, uint64_t *number);

/* Such as 4096, 500M, 1.5T or 10GiB. Units are powers of 1024. */
bool text_to_size(const char *text, uint64_t *bytes);

/* The insertions, deletions, changes and swaps between two words; SIZE_MAX for very long ones. */
size_t text_distance(const char *a, const char *b);

#define SUGGESTION_DISTANCE_MAX 2

/* For suggestions: a start of `name` is one slip, and too short a word is SIZE_MAX. */
size_t text_distance_typed(const char *name, const char *typed);
