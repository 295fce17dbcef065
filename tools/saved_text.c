#include "tools/saved_text.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/limits.h"
#include "tools/text.h"

#define SAVED_SIZE_MAX (256 * MIB)
#define READ_STEP_BYTES (4 * KIB)
#define BYTE_ORDER_MARK 0xfeff
#define DOS_END_OF_FILE 0x1a

enum status saved_text_drain(struct buffer *out, int fd, size_t max_size, const char *label,
                             struct error *error)
{
    while (out->size <= max_size) {
        uint8_t *at = buffer_extend(out, READ_STEP_BYTES);
        if (!at)
            return fail(error, STATUS_NO_MEMORY, "out of memory");
        ssize_t count = read(fd, at, READ_STEP_BYTES);
        out->size -= READ_STEP_BYTES - (count > 0 ? (size_t)count : 0);
        if (count == 0)
            return STATUS_OK;
        if (count < 0 && errno != EINTR)
            return fail(error, STATUS_IO, "cannot read %s: %s", label, strerror(errno));
    }
    return fail(error, STATUS_TOO_LARGE, "%s is too long: the limit is %zu bytes", label, max_size);
}

struct encoding {
    size_t width; /* of a code unit */
    bool big_endian;
};

static uint32_t unit_at(const uint8_t *at, struct encoding encoding)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < encoding.width; i++)
        unit = unit << 8 | at[encoding.big_endian ? i : encoding.width - 1 - i];
    return unit;
}

/* A wide encoding shows in a byte-order mark, or in the zeros of a first character in ASCII. */
static struct encoding encoding_of(struct bytes saved)
{
    static const struct encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t i = 0; i < COUNT(wide); i++) {
        uint32_t first = saved.size >= wide[i].width ? unit_at(saved.data, wide[i]) : 0;
        if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
            return wide[i];
    }
    return (struct encoding){1, false};
}

static void put_utf8(struct buffer *out, uint32_t character)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    int following = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);
    put_u8(out, (uint8_t)(leads[following] | character >> 6 * following));
    while (following-- > 0)
        put_u8(out, (uint8_t)(0x80 | (character >> 6 * following & 0x3f)));
}

static bool narrow(struct buffer *out, struct bytes saved, struct encoding encoding)
{
    if (saved.size % encoding.width)
        return false;
    for (size_t at = 0; at < saved.size; at += encoding.width) {
        uint32_t character = unit_at(saved.data + at, encoding);
        if (encoding.width == 2 && character >> 10 == 0xd800 >> 10 && at + 2 < saved.size) {
            at += 2;
            uint32_t low = unit_at(saved.data + at, encoding);
            if (low >> 10 != 0xdc00 >> 10)
                return false;
            character = 0x10000 + ((character & 0x3ff) << 10 | (low & 0x3ff));
        }
        if (character > 0x10ffff || (character >= 0xd800 && character <= 0xdfff))
            return false;
        put_utf8(out, character);
    }
    return true;
}

enum status saved_text_decode(struct buffer *out, struct bytes saved, const char *label,
                              struct error *error)
{
    struct buffer narrowed CLEANUP(buffer_free) = {.secret = out->secret};
    struct encoding encoding = encoding_of(saved);
    if (encoding.width > 1 && !narrow(&narrowed, saved, encoding))
        return fail(error, STATUS_MALFORMED,
                    "%s starts as UTF-%zu, but is damaged or cut short; save it again as UTF-8",
                    label, 8 * encoding.width);
    struct bytes text = encoding.width > 1 ? buffer_bytes(&narrowed) : saved;
    size_t at = text.size >= 3 && memcmp(text.data, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    if (text.size > at && text.data[text.size - 1] == DOS_END_OF_FILE)
        text.size--;
    for (; at < text.size; at++) {
        uint8_t byte = text.data[at];
        if (byte == 0)
            return fail(error, STATUS_MALFORMED,
                        "%s holds a zero byte, so it is not text; save it as plain UTF-8", label);
        if (byte != '\r' || at + 1 == text.size || text.data[at + 1] != '\n')
            put_u8(out, byte == '\r' ? '\n' : byte);
    }
    put_u8(out, '\0');
    return out->failed || narrowed.failed ? fail(error, STATUS_NO_MEMORY, "out of memory")
                                          : STATUS_OK;
}

const char *saved_text_label(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

enum status saved_text_read(struct buffer *out, const char *path, struct error *error)
{
    const char *label = saved_text_label(path);
    int fd CLEANUP(disk_close) =
        label == path ? open(path, O_RDONLY | O_CLOEXEC) : fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return fail(error, STATUS_IO, "cannot read %s: %s", label, strerror(errno));
    struct buffer saved CLEANUP(buffer_free) = {.secret = out->secret};
    TRY(saved_text_drain(&saved, fd, SAVED_SIZE_MAX, label, error));
    return saved_text_decode(out, buffer_bytes(&saved), label, error);
}

char *saved_text_trim(char *text)
{
    size_t length = strlen(text);
    size_t first = 0;
    size_t end = 0;
    for (struct bytes rest = bytes_of_text(text); rest.size;) {
        size_t start = length - rest.size;
        uint32_t character = 0;
        if (text_next(&rest, &character) && text_is_blank(character))
            continue;
        first = end ? first : start;
        end = length - rest.size;
    }
    text[end] = '\0';
    return text + first;
}
