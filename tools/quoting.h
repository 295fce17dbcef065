/* The octal quoting of names that getfacl(1) uses. */
#pragma once

#include "acl/codec.h"

/*
 * Appends the text, with \NNN for what a terminal could act on, for each character in `also`, and
 * for a space at either end. No terminator.
 */
void quoting_put(struct buffer *out, const char *text, const char *also);
/* The reverse, in place. False for \000, which no name can hold. */
bool quoting_undo(char *text);
