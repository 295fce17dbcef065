#include "tools/health/figures.h"

#include <stdio.h>

#include "acl/status.h"

struct figure figure_of_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double size = (double)bytes;
    unsigned unit = 0;
    for (; size >= 1024 && unit + 1 < COUNT(units); unit++)
        size /= 1024;
    struct figure figure;
    (void)snprintf(figure.text, sizeof(figure.text), "%.*f %s", unit && size < 100, size,
                   units[unit]);
    return figure;
}

struct figure figure_of_duration(uint64_t duration_us)
{
    struct figure figure;
    (void)snprintf(figure.text, sizeof(figure.text), "%.*f ms", duration_us < 10000,
                   (double)duration_us / 1000);
    return figure;
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
