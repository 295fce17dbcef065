/* The spelling of tokens. */
#include "tools/token.h"

#include <ctype.h>
#include <string.h>

#include "tools/text.h"

#define CHECKSUM_SIZE 5
#define ELLIPSIS_LENGTH 3

static const char alphabet[32] = "0123456789abcdefghjkmnpqrstvwxyz";

static const struct {
    const char *prefix, *noun, *source;
    bool secret;
} types[] = {
    [TOKEN_USER_KEY] = {"krac-user-", "a user's key", "krac id show", false},
    [TOKEN_RECOVERY_KEY] = {"krac-recovery-", "a secret recovery key", "krac id export", true},
    [TOKEN_PEER_KEY] = {"krac-peer-", "a peer's key", "krac peer init", false},
    [TOKEN_INVITE] = {"krac-invite-", "an invite", "krac net invite", true},
    [TOKEN_AUTHORITY_KEY] = {"krac-authority-", "an authority key", "krac authority export", true},
    [TOKEN_LINK] = {"krac-link-", "a link", "krac link", true},
    [TOKEN_AUTHENTICATOR] = {"krac-auth-", "an authenticator", "krac dht auth", false},
    [TOKEN_DATA_KEY] = {"krac-datakey-", "a data key", "krac dht key", false},
};

/* Covers the type too, so that changing the prefix does not make another kind of token. */
static struct hash checksum(enum token_type type, struct bytes payload)
{
    return hash_tagged(types[type].prefix, payload);
}

void token_encode(struct buffer *out, enum token_type type, struct bytes payload)
{
    struct hash sum = checksum(type, payload);
    put_raw(out, types[type].prefix, strlen(types[type].prefix));
    uint32_t bits = 0;
    unsigned count = 0;
    for (size_t i = 0; i < payload.size + CHECKSUM_SIZE; i++) {
        bits = bits << 8 | (i < payload.size ? payload.data[i] : sum.bytes[i - payload.size]);
        for (count += 8; count >= 5; count -= 5)
            put_raw(out, &alphabet[bits >> (count - 5) & 31], 1);
    }
    if (count > 0)
        put_raw(out, &alphabet[bits << (5 - count) & 31], 1);
    put_u8(out, '\0');
}

/* What wrapping, quoting and pasting put around or inside a token. */
static bool is_filler(uint32_t character)
{
    if (character < 0x80)
        return character <= ' ' || strchr("\"'`<>", (int)character);
    return !text_printable(character) || character == 0xa0 || character == 0x202f ||
           character == 0x3000 || (character >= 0x2000 && character <= 0x200a) ||
           (character >= 0x2018 && character <= 0x201f);
}

static void put_character(struct buffer *out, uint32_t character)
{
    if (is_filler(character))
        return;
    if ((character >= 0x2010 && character <= 0x2015) || character == 0x2212)
        character = '-';
    put_u8(out, character < 0x80 ? (uint8_t)tolower((int)character) : '?');
}

/* Appends the text in lower-case ASCII, without filler, and a terminator. */
static void normalize(struct buffer *out, struct bytes text)
{
    /* UTF-16 shows in a byte-order mark, or in the zero half of its first character. */
    bool wide = text.size >= 2;
    bool big = wide && (text.data[0] == 0 || (text.data[0] == 0xfe && text.data[1] == 0xff));
    bool little = wide && (text.data[1] == 0 || (text.data[0] == 0xff && text.data[1] == 0xfe));
    if (big || little) {
        for (size_t i = 0; i + 1 < text.size; i += 2)
            put_character(out, (uint32_t)text.data[i + !big] << 8 | text.data[i + big]);
    } else {
        while (text.size > 0) {
            uint32_t character;
            (void)text_next(&text, &character); /* a stray byte stands for Latin-1 */
            put_character(out, character);
        }
    }
    put_u8(out, '\0');
}

static const char *digit_of(char letter)
{
    if (letter == 'o')
        letter = '0';
    if (letter == 'i' || letter == 'l')
        letter = '1';
    return memchr(alphabet, letter, sizeof(alphabet));
}

char token_digit(uint8_t bits)
{
    return alphabet[bits & 31];
}

bool token_read_digits(char *digits, size_t count, const char *text)
{
    struct buffer plain CLEANUP(buffer_free) = {0};
    normalize(&plain, bytes_of_text(text));
    size_t found = 0;
    for (const char *at = plain.failed ? "" : (const char *)plain.data; *at; at++) {
        if (*at == '-' || *at == ':')
            continue;
        const char *digit = digit_of(*at);
        if (!digit || found == count)
            return false;
        digits[found++] = *digit;
    }
    return found == count;
}

/* False unless `body` is exactly what token_encode() would write for the bytes appended. */
static bool decode_body(struct buffer *out, enum token_type type, const char *body)
{
    uint32_t bits = 0;
    unsigned count = 0;
    for (; *body; body++) {
        const char *digit = digit_of(*body);
        if (!digit)
            return false;
        bits = bits << 5 | (uint32_t)(digit - alphabet);
        count += 5;
        if (count >= 8) {
            count -= 8;
            put_u8(out, (uint8_t)(bits >> count));
        }
    }
    if (count >= 5 || (bits & ((1U << count) - 1)) != 0 || out->size <= CHECKSUM_SIZE)
        return false;
    out->size -= CHECKSUM_SIZE;
    struct hash sum = checksum(type, buffer_bytes(out));
    return memcmp(sum.bytes, out->data + out->size, CHECKSUM_SIZE) == 0;
}

static enum status check_prefix(enum token_type type, const char *text, struct error *error)
{
    const char *noun = types[type].noun;
    const char *source = types[type].source;
    for (size_t found = 0; found < COUNT(types); found++) {
        if (strncmp(text, types[found].prefix, strlen(types[found].prefix)) != 0)
            continue;
        if (found != type)
            return fail(error, STATUS_MALFORMED, "that is %s, not %s; give what '%s' prints",
                        types[found].noun, noun, source);
        if (strstr(text + 1, types[type].prefix))
            return fail(error, STATUS_MALFORMED, "that is more than one token; give just one");
        return STATUS_OK;
    }
    if (*text == '\0')
        return fail(error, STATUS_MALFORMED, "expected %s but got nothing; give what '%s' prints",
                    noun, source);
    return fail(error, STATUS_MALFORMED,
                "that is not %s, which starts with '%s'; give only what '%s' prints", noun,
                types[type].prefix, source);
}

enum status token_decode(struct buffer *payload, enum token_type type, struct bytes text,
                         struct error *error)
{
    struct buffer plain CLEANUP(buffer_free) = {.secret = true};
    struct buffer decoded CLEANUP(buffer_free) = {.secret = true};
    normalize(&plain, text);
    if (plain.failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    const char *token = (const char *)plain.data;
    TRY(check_prefix(type, token, error));
    if (!decode_body(&decoded, type, token + strlen(types[type].prefix)))
        return fail(error, STATUS_MALFORMED,
                    "that is %s, but mistyped or cut short; copy the whole line that '%s' prints, "
                    "and nothing else",
                    types[type].noun, types[type].source);
    if (decoded.data[0] > FORMAT_VERSION)
        return fail(error, STATUS_NEWER_FORMAT, "that is %s from a newer release; upgrade krac",
                    types[type].noun);
    put_raw(payload, decoded.data, decoded.size);
    return payload->failed ? fail(error, STATUS_NO_MEMORY, "out of memory") : STATUS_OK;
}

bool token_appears_in(const char *text)
{
    for (size_t type = 0; type < COUNT(types); type++)
        if (strcasestr(text, types[type].prefix))
            return true;
    return false;
}

void token_redact(char *message)
{
    for (size_t type = 0; type < COUNT(types); type++) {
        char *body = message;
        while (types[type].secret && (body = strcasestr(body, types[type].prefix))) {
            body += strlen(types[type].prefix);
            size_t length = 0;
            while (isalnum((unsigned char)body[length]))
                length++;
            /* A short word is more likely part of a file's name. */
            if (length < 12)
                continue;
            memmove(body + ELLIPSIS_LENGTH, body + length, strlen(body + length) + 1);
            memset(body, '.', ELLIPSIS_LENGTH);
        }
    }
}
