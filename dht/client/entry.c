#include "dht/client/job.h"

void entry_init(struct entry *entry, const struct hash *index)
{
    *entry = (struct entry){.index = *index};
}

void entry_free(struct entry *entry)
{
    for (unsigned tier = 0; tier < TIER_COUNT; tier++)
        entry_adopt(entry, tier, NULL);
    entry->confirmed_ms = 0;
}

void entry_adopt(struct entry *entry, enum tier tier, struct record *record)
{
    if (record_compare(record, entry->records[tier]))
        for (unsigned below = tier; below < TIER_COUNT; below++)
            entry->promises[below] = (struct turn){0};
    record_assign(&entry->records[tier], record);
}

bool entry_is_fresh(const struct entry *entry, uint64_t now_ms)
{
    return entry->confirmed_ms && now_ms - entry->confirmed_ms < CACHE_TRUST_MS;
}
