/* The operands of setfacl and getfacl, taken as the stock tools take them. */
#pragma once

#include "tools/place.h"

struct operands {
    const struct workspace *workspace;
    enum status (*run)(void *context, const struct place *place, struct error *error);
    void *context;
    bool physical; /* pass over symlinks */
    bool several;  /* a failure gets a line on standard error, and the rest go on */
    unsigned failures;
};

/* "-" stands for a link, or for one path a line, on standard input. */
enum status operands_run(struct operands *operands, const char *operand, struct error *error);

/* Whether a failure with one file would only repeat itself with the next. */
bool operands_must_stop(enum status status);

/* The error for -L with -R. */
enum status operands_refuse_logical(struct error *error);
