/* Reads what getfacl -R printed. */
#pragma once

#include "tools/facl/acl_spec.h"

/* One file's part. The constant texts point into the dump. */
struct dump_block {
    size_t line; /* of its "# file:" */
    const char *path;
    char *padded_path;         /* with any spaces around it, which stock getfacl leaves bare */
    const char *owner, *group; /* NULL if not given */
    struct acl_spec spec;
};

struct dump {
    struct dump_block *blocks;
    size_t count;
};

void dump_free(struct dump *dump);

/* Cuts `text` up. Any flaw fails the whole, with its line. Start from {0}. */
enum status dump_parse(struct dump *dump, char *text, const char *label,
                       const struct contacts *contacts, struct error *error);
