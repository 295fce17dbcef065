/* Numbers, spelled for people. */
#pragma once

#include <stdint.h>

struct figure {
    char text[24];
};

/* Such as "512 B" or "1.5 GiB". */
struct figure figure_of_size(uint64_t bytes);
/* Such as "0.3 ms" or "120 ms". */
struct figure figure_of_duration(uint64_t duration_us);
/* "s", unless the count is one. */
const char *plural(uint64_t count);
