#include "fs/contents/slot.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "acl/policy.h"

#define TYPE_SHIFT 12
#define RECENT_S UINT64_C(10)
/* Set in each inode number that release 0.1 makes, and in no later one. */
#define RELEASE_1_NUMBER_BIT (UINT64_C(1) << 62)
#define PARTIAL_SUFFIX ".partial"
#define HIDDEN_STEM ".krac-removed-"
#define HIDDEN_PREFIX_SIZE (sizeof(HIDDEN_STEM "0123456789abcdef-") - 1)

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

/* How much of a name fits into `room`, short of the middle of a UTF-8 character. */
static size_t fitting_size(const char *name, size_t room)
{
    size_t size = strlen(name);
    if (size <= room)
        return size;
    while (room && ((uint8_t)name[room] & 0xc0) == 0x80)
        room--;
    return room;
}

static void add_suffix(struct slot *slot, const char *suffix, size_t reserved)
{
    size_t kept = fitting_size(slot->name, NAME_SIZE_MAX - strlen(suffix) - reserved);
    memcpy(slot->name + kept, suffix, strlen(suffix) + 1);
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
    add_suffix(slot, suffix, strlen(PARTIAL_SUFFIX));
}

void partial_name(struct slot *slot)
{
    add_suffix(slot, PARTIAL_SUFFIX, 0);
}

bool is_recent(uint64_t time_s)
{
    return (uint64_t)time(NULL) - time_s + RECENT_S <= 2 * RECENT_S;
}

bool slot_is_unconfirmed(const struct slot *slot)
{
    return slot->created_s && !(slot->number & RELEASE_1_NUMBER_BIT) && !slot_is_hidden(slot);
}

bool slot_may_lack_entry(const struct slot *slot)
{
    return slot_is_unconfirmed(slot) || is_recent(slot->created_s);
}

static void hidden_prefix(char prefix[HIDDEN_PREFIX_SIZE + 1], const struct hash *index)
{
    struct hash tag = hash_tagged("krac removed", BYTES_OF(*index));
    struct reader in = reader_of(BYTES_OF(tag));
    (void)snprintf(prefix, HIDDEN_PREFIX_SIZE + 1, HIDDEN_STEM "%016" PRIx64 "-", get_u64(&in));
}

void slot_hide(struct slot *slot, uint64_t revision)
{
    char name[NAME_SIZE_MAX + 1] = "";
    hidden_prefix(name, &slot->index);
    memcpy(name + HIDDEN_PREFIX_SIZE, slot->name,
           fitting_size(slot->name, NAME_SIZE_MAX - HIDDEN_PREFIX_SIZE));
    memcpy(slot->name, name, sizeof(name));
    slot->created_s = revision;
    slot->move = (struct move_mark){0};
}

bool slot_is_hidden(const struct slot *slot)
{
    if (strncmp(slot->name, HIDDEN_STEM, strlen(HIDDEN_STEM)) != 0)
        return false;
    char prefix[HIDDEN_PREFIX_SIZE + 1];
    hidden_prefix(prefix, &slot->index);
    return strncmp(slot->name, prefix, HIDDEN_PREFIX_SIZE) == 0;
}

uint64_t slot_unhide(struct slot *slot)
{
    uint64_t revision = slot->created_s;
    slot->created_s = 0;
    if (slot_set_name(slot, slot->name + HIDDEN_PREFIX_SIZE) != STATUS_OK)
        (void)slot_set_name(slot, "removed");
    return revision;
}
