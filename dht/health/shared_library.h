/* Loads a library on first use, so that commands which never need it do not pay for it at start. */
#pragma once

#include <stddef.h>

#include "acl/status.h"

/* A function's name, and where its pointer goes in a table. */
struct import {
    const char *name;
    size_t offset;
};

/* For an X-macro that lists the functions: a member of the table, and its import. */
#define IMPORT_POINTER(name) __typeof__(name) *(name);
#define IMPORT_INTO(table, name) {#name, offsetof(table, name)},

/* Fills `table`. The library stays loaded for good. STATUS_UNSUPPORTED if it is not installed. */
enum status shared_library_load(void *table, const char *file, const struct import *imports,
                                size_t count, struct error *error);
