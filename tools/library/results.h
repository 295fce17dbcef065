/* What libkrac hands to its caller: statuses, messages and memory. */
#pragma once

#include "acl/crypto.h"
#include "tools/library/krac.h"

/* This thread's message, emptied. */
struct error *library_error(void);
/* Makes sure that the message says something, and translates the status. */
krac_status library_result(enum status status);
/* For the parsing of a user or a token, whose faults must not pass for the entry's. */
enum status library_argument(enum status status);

/* A copy with a zero byte after it, for krac_free(). NULL if memory ran out. */
void *library_copy(struct bytes bytes);
