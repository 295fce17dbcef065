#include "dht/named/repair.h"

/* A record starts with its format and its version. Versions start at 1. */
static uint64_t version_of(struct bytes row)
{
    struct reader in = reader_of(row);
    get_version(&in);
    return get_u64(&in);
}

bool named_repair_pick(struct bytes own, const struct bytes *rows, size_t count, unsigned k,
                       struct bytes *picked)
{
    uint64_t newest = version_of(own);
    bool found = false;
    for (size_t i = 0; i < count; i++) {
        if (version_of(rows[i]) <= newest)
            continue;
        unsigned agreeing = 0;
        for (size_t j = i; j < count; j++)
            agreeing += bytes_equal(rows[i], rows[j]);
        if (agreeing > k) {
            newest = version_of(rows[i]);
            *picked = rows[i];
            found = true;
        }
    }
    return found;
}
