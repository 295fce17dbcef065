#include "tools/text.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "acl/numbers.h"

#define WORD_LENGTH_MAX 32

static size_t sequence_length(uint8_t lead)
{
    if (lead < 0x80)
        return 1;
    if (lead < 0xc0 || lead >= 0xf8)
        return 0;
    if (lead < 0xe0)
        return 2;
    return lead < 0xf0 ? 3 : 4;
}

bool text_next(struct bytes *rest, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t lead = rest->data[0];
    size_t length = sequence_length(lead);
    bool valid = length > 0 && length <= rest->size;
    uint32_t value = length > 1 ? lead & (0x7fU >> length) : lead;
    for (size_t i = 1; valid && i < length; i++) {
        valid = (rest->data[i] & 0xc0) == 0x80;
        value = value << 6 | (rest->data[i] & 0x3fU);
    }
    valid = valid && value >= smallest[length] && value <= 0x10ffff &&
            (value < 0xd800 || value > 0xdfff);
    *character = valid ? value : lead;
    rest->data += valid ? length : 1;
    rest->size -= valid ? length : 1;
    return valid;
}

bool text_is_utf8(const char *text)
{
    uint32_t character = 0;
    for (struct bytes rest = bytes_of_text(text); rest.size > 0;)
        if (!text_next(&rest, &character))
            return false;
    return true;
}

bool text_printable(uint32_t character)
{
    static const struct {
        uint32_t first, last;
    } hidden[] = {{0x00, 0x1f},     {0x7f, 0x9f},     {0xad, 0xad},     {0x61c, 0x61c},
                  {0x200b, 0x200f}, {0x2028, 0x202e}, {0x2060, 0x206f}, {0xfeff, 0xfeff}};
    for (size_t i = 0; i < COUNT(hidden); i++)
        if (character >= hidden[i].first && character <= hidden[i].last)
            return false;
    return true;
}

bool text_is_blank(uint32_t character)
{
    return character == ' ' || (character >= '\t' && character <= '\r') || character == 0xa0 ||
           (character >= 0x2000 && character <= 0x200b) || character == 0x202f ||
           character == 0x3000 || character == 0xfeff;
}

void text_escape(struct buffer *out, const char *text)
{
    for (struct bytes rest = bytes_of_text(text); rest.size > 0;) {
        const uint8_t *start = rest.data;
        uint32_t character;
        if (text_next(&rest, &character) && text_printable(character)) {
            put_raw(out, start, (size_t)(rest.data - start));
            continue;
        }
        for (; start < rest.data; start++) {
            char spelled[sizeof("\\xff")];
            (void)snprintf(spelled, sizeof(spelled), "\\x%02x", *start);
            put_raw(out, spelled, strlen(spelled));
        }
    }
}

/* Appends the digits at *text to *number, and returns how many there were; 0 on overflow. */
static size_t take_digits(const char **text, uint64_t *number)
{
    size_t count = 0;
    for (; isdigit((unsigned char)**text); (*text)++, count++)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, **text - '0', number))
            return 0;
    return count;
}

bool text_to_number(const char *text, uint64_t max, uint64_t *number)
{
    *number = 0;
    return take_digits(&text, number) > 0 && *text == '\0' && *number <= max;
}

bool text_to_size(const char *text, uint64_t *bytes)
{
    static const char units[] = "KMGTP";
    *bytes = 0;
    if (take_digits(&text, bytes) == 0)
        return false;
    size_t decimals = 0;
    if (*text == '.') {
        text++;
        decimals = take_digits(&text, bytes);
        if (decimals == 0)
            return false;
    }
    const char *unit = *text ? strchr(units, toupper((unsigned char)*text)) : NULL;
    if (unit) {
        if (__builtin_mul_overflow(*bytes, UINT64_C(1024) << (10 * (unit - units)), bytes))
            return false;
        text += strcasecmp(text + 1, "iB") == 0 ? 2 : 1;
    }
    for (size_t i = 0; i < decimals; i++)
        *bytes /= 10;
    return (unit || decimals == 0) && (*text == '\0' || strcasecmp(text, "B") == 0);
}

size_t text_distance(const char *a, const char *b)
{
    size_t rows = strlen(a);
    size_t columns = strlen(b);
    if (rows > WORD_LENGTH_MAX || columns > WORD_LENGTH_MAX)
        return SIZE_MAX;
    size_t cost[WORD_LENGTH_MAX + 1][WORD_LENGTH_MAX + 1] = {{0}};
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            cost[i][j] = smaller(smaller(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                cost[i][j] = smaller(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[rows][columns];
}

size_t text_distance_typed(const char *name, const char *typed)
{
    size_t distance = text_distance(name, typed);
    if (distance > 1 && strncmp(name, typed, strlen(typed)) == 0)
        distance = 1;
    return distance < strlen(typed) ? distance : SIZE_MAX;
}
