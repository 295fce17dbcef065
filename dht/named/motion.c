#include "dht/named/motion.h"

#include <string.h>

unsigned role_of(unsigned rights)
{
    if (rights == RIGHTS_OWNER)
        return 0;
    return rights == RIGHTS_ADMIN ? 1 : 2;
}

struct hash lock_of(const struct secret *unlock)
{
    return hash_tagged("krac named lock", BYTES_OF(*unlock));
}

void motion_write(struct buffer *out, const struct motion *motion)
{
    put_u64(out, motion->version);
    put_fixed(out, motion->base);
    put_fixed(out, motion->record);
    for (unsigned role = 0; role < ROLE_COUNT; role++)
        put_u64(out, motion->rounds.of_role[role]);
    put_fixed(out, motion->lock);
}

void motion_read(struct reader *in, struct motion *motion)
{
    motion->version = get_u64(in);
    get_fixed(in, motion->base);
    get_fixed(in, motion->record);
    for (unsigned role = 0; role < ROLE_COUNT; role++)
        motion->rounds.of_role[role] = get_u64(in);
    get_fixed(in, motion->lock);
}

int motion_compare(const struct motion *a, const struct motion *b)
{
    if (a->version != b->version)
        return a->version > b->version ? 1 : -1;
    for (unsigned role = 0; role < ROLE_COUNT; role++)
        if (a->rounds.of_role[role] != b->rounds.of_role[role])
            return a->rounds.of_role[role] > b->rounds.of_role[role] ? 1 : -1;
    int order = memcmp(&a->lock, &b->lock, sizeof(a->lock));
    return order ? order : memcmp(&a->record, &b->record, sizeof(a->record));
}

struct motion motion_without_ballot(const struct motion *motion)
{
    return (struct motion){
        .version = motion->version, .base = motion->base, .record = motion->record};
}

bool motion_is_for(const struct motion *motion, const struct named_record *record)
{
    return record->version && motion->version == record->version &&
           hash_equal(&motion->record, &record->id);
}
