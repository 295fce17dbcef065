#include "tools/people/fingerprint.h"

#include <string.h>

#include "tools/token.h"

#define DIGITS 20
#define GROUP_DIGITS 4

static struct fingerprint grouped(const char digits[DIGITS])
{
    struct fingerprint fingerprint = {"xxxx-xxxx-xxxx-xxxx-xxxx"};
    for (size_t i = 0; i < DIGITS; i++)
        fingerprint.text[i + i / GROUP_DIGITS] = digits[i];
    return fingerprint;
}

struct fingerprint fingerprint_of(const struct public_key *key)
{
    struct hash hash = hash_tagged("krac fingerprint", BYTES_OF(*key));
    char digits[DIGITS];
    for (size_t i = 0; i < DIGITS; i++)
        digits[i] = token_digit(hash.bytes[i]);
    return grouped(digits);
}

enum status fingerprint_read(struct fingerprint *fingerprint, const char *text, struct error *error)
{
    char digits[DIGITS];
    if (!token_read_digits(digits, DIGITS, text))
        return fail(error, STATUS_INVALID,
                    "that is not a fingerprint, which has five groups of four letters and digits; "
                    "ask them for what 'krac id show --fingerprint' prints");
    *fingerprint = grouped(digits);
    return STATUS_OK;
}

bool fingerprint_matches(const struct fingerprint *fingerprint, const struct public_key *key)
{
    return strcmp(fingerprint->text, fingerprint_of(key).text) == 0;
}
