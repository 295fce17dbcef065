#include "tools/mount_words.h"

#include <ctype.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include "tools/text.h"

#define NAME_SIZE 64

static const struct {
    const char *name;
    size_t offset;
    bool value;
} switches[] = {
    {"ro", offsetof(struct mount_options, read_only), true},
    {"rw", offsetof(struct mount_options, read_only), false},
    {"noexec", offsetof(struct mount_options, no_exec), true},
    {"exec", offsetof(struct mount_options, no_exec), false},
    {"hard", offsetof(struct mount_options, hard), true},
    {"soft", offsetof(struct mount_options, hard), false},
    {"allow_other", offsetof(struct mount_options, allow_other), true},
};

/* Every mount is like this anyway. */
static const char *const implied[] = {
    "", "defaults", "nosuid", "nodev", "noatime", "nodiratime", "async", "default_permissions",
};

static const struct {
    const char *name, *reason;
} refused[] = {
    {"suid", "anyone who can write there could plant a setuid program"},
    {"dev", "anyone who can write there could plant a device"},
    {"atime", "kracfs does not record reads"},
    {"relatime", "kracfs does not record reads"},
    {"strictatime", "kracfs does not record reads"},
    {"remount", "a mount keeps its options until it is unmounted"},
};

struct bytes mount_words_next(struct bytes *rest)
{
    struct bytes word = {rest->data, 0};
    for (bool quoted = false; word.size < rest->size && (quoted || word.data[word.size] != ',');)
        quoted ^= word.data[word.size++] == '"';
    size_t taken = word.size + (word.size < rest->size);
    *rest = (struct bytes){rest->data + taken, rest->size - taken};
    /* Such as the CR that ends a line of fstab which was saved on Windows. */
    while (word.size && isspace(word.data[word.size - 1]))
        word.size--;
    while (word.size && isspace(word.data[0]))
        word = (struct bytes){word.data + 1, word.size - 1};
    return word;
}

bool mount_words_match(struct bytes word, const char *name)
{
    struct bytes wanted = bytes_of_text(name);
    if (wanted.size && strchr("=-", name[wanted.size - 1]) && word.size > wanted.size)
        word.size = wanted.size;
    return bytes_equal(word, wanted);
}

/* Never the value, which may be a secret. */
static void name_of(char name[NAME_SIZE], struct bytes word)
{
    const uint8_t *equals = memchr(word.data, '=', word.size);
    size_t length = equals ? (size_t)(equals - word.data) + 1 : word.size;
    (void)snprintf(name, NAME_SIZE, "%.*s", (int)length, (const char *)word.data);
}

bool mount_words_resemble(struct bytes word, const char *name)
{
    char given[NAME_SIZE];
    name_of(given, word);
    return text_distance_typed(name, given) <= (strlen(name) > 5 ? SUGGESTION_DISTANCE_MAX : 1);
}

enum status mount_words_apply(struct mount_options *options, struct bytes word, struct error *error)
{
    for (size_t i = 0; i < COUNT(switches); i++) {
        if (mount_words_match(word, switches[i].name)) {
            *(bool *)((char *)options + switches[i].offset) = switches[i].value;
            return STATUS_OK;
        }
    }
    for (size_t i = 0; i < COUNT(implied); i++)
        if (mount_words_match(word, implied[i]))
            return STATUS_OK;
    for (size_t i = 0; i < COUNT(refused); i++)
        if (mount_words_match(word, refused[i].name))
            return fail(error, STATUS_INVALID, "leave out the mount option '%s': %s",
                        refused[i].name, refused[i].reason);
    char name[NAME_SIZE];
    name_of(name, word);
    for (size_t i = 0; i < COUNT(switches); i++)
        if (mount_words_resemble(word, switches[i].name))
            return fail(error, STATUS_NOT_FOUND, "unknown mount option '%s' (did you mean '%s'?)",
                        name, switches[i].name);
    return fail(error, STATUS_NOT_FOUND, "unknown mount option '%s'", name);
}
