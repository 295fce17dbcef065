#include "fs/contents/slot.h"

#include <stdio.h>
#include <string.h>

#include "acl/policy.h"

#define TYPE_SHIFT 12

enum {
    TYPE_BITS = 15,
    HAS_FORMER_LINK = 16,
    HAS_MOVE = 32,
    KNOWN_BITS = 63,
};

void slot_wipe(struct slot *slot)
{
    wipe(slot->links, sizeof(slot->links));
}

static bool name_valid(const char *name, size_t size)
{
    return size && strlen(name) == size && !strchr(name, '/') && strcmp(name, ".") != 0 &&
           strcmp(name, "..") != 0;
}

enum status slot_set_name(struct slot *slot, const char *name)
{
    size_t size = strlen(name);
    if (size > NAME_SIZE_MAX)
        return STATUS_NAME_TOO_LONG;
    memmove(slot->name, name, size + 1);
    return name_valid(slot->name, size) ? STATUS_OK : STATUS_INVALID;
}

void slot_write(struct buffer *out, const struct slot *slot)
{
    size_t size = strlen(slot->name);
    put_u8(out, (uint8_t)size);
    put_raw(out, slot->name, size);
    if (!slot->type) {
        put_u8(out, 0);
        return;
    }
    bool has_former = !secret_is_zero(&slot->links[1]);
    put_u8(out, (uint8_t)(slot->type >> TYPE_SHIFT | (has_former ? HAS_FORMER_LINK : 0) |
                          (slot->move.id ? HAS_MOVE : 0)));
    put_u64(out, slot->number);
    put_u64(out, slot->created_s);
    put_fixed(out, slot->index);
    put_fixed(out, slot->links[0]);
    if (has_former)
        put_fixed(out, slot->links[1]);
    if (slot->move.id) {
        put_u64(out, slot->move.id);
        put_fixed(out, slot->move.destination);
    }
}

size_t slot_size(const struct slot *slot)
{
    size_t size = 2 + strlen(slot->name);
    if (!slot->type)
        return size;
    size += 2 * sizeof(uint64_t) + sizeof(slot->index) + sizeof(slot->links[0]);
    size += secret_is_zero(&slot->links[1]) ? 0 : sizeof(slot->links[1]);
    return size + (slot->move.id ? sizeof(uint64_t) + sizeof(slot->move.destination) : 0);
}

bool slot_read(struct reader *in, struct slot *slot)
{
    uint8_t size = in->left ? get_u8(in) : 0;
    if (!size) {
        in->left = 0;
        return false;
    }
    memset(slot, 0, sizeof(*slot));
    get_raw(in, slot->name, size);
    uint8_t bits = get_u8(in);
    if (!reader_require(in, name_valid(slot->name, size) && bits <= KNOWN_BITS) || !bits)
        return in->status == STATUS_OK;
    slot->type = (uint32_t)(bits & TYPE_BITS) << TYPE_SHIFT;
    slot->number = get_u64(in);
    slot->created_s = get_u64(in);
    get_fixed(in, slot->index);
    get_fixed(in, slot->links[0]);
    if (bits & HAS_FORMER_LINK)
        get_fixed(in, slot->links[1]);
    if (bits & HAS_MOVE) {
        slot->move.id = get_u64(in);
        get_fixed(in, slot->move.destination);
    }
    return reader_require(in, file_type_valid(slot->type));
}

void conflict_name(struct slot *slot)
{
    char suffix[64];
    struct tm now;
    time_t seconds = time(NULL);
    size_t size =
        strftime(suffix, sizeof(suffix), ".conflict-%Y%m%d-%H%M%S", localtime_r(&seconds, &now));
    (void)snprintf(suffix + size, sizeof(suffix) - size, "-%04x",
                   (unsigned)(random_u64() & 0xffff));
    size_t kept = strlen(slot->name);
    if (kept > NAME_SIZE_MAX - strlen(suffix)) {
        kept = NAME_SIZE_MAX - strlen(suffix);
        while (kept && ((uint8_t)slot->name[kept] & 0xc0) == 0x80)
            kept--; /* not in the middle of a UTF-8 character */
    }
    memcpy(slot->name + kept, suffix, strlen(suffix) + 1);
}
