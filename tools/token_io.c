/* Tokens on the command line, in files and on the standard streams. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "acl/identity.h"
#include "dht/disk.h"
#include "dht/limits.h"
#include "tools/saved_text.h"
#include "tools/token.h"

#define TOKEN_FILE_SIZE_MAX (64 * MIB) /* holds the invite of the largest roster */
#define SHORT_NAME_LENGTH 20

/* Anything else may be a secret that lost its prefix, and must stay out of messages. */
static bool looks_like_path(const char *argument)
{
    return strchr(argument, '/') || strlen(argument) <= SHORT_NAME_LENGTH;
}

enum status token_read(struct buffer *payload, enum token_type type, const char *argument,
                       struct error *error)
{
    struct buffer text CLEANUP(buffer_free) = {.secret = true};
    if (strcmp(argument, "-") == 0) {
        TRY(saved_text_drain(&text, STDIN_FILENO, TOKEN_FILE_SIZE_MAX, "standard input", error));
        return token_decode(payload, type, buffer_bytes(&text), error);
    }
    enum status status = token_decode(payload, type, bytes_of_text(argument), error);
    if (status == STATUS_OK || *argument == '\0')
        return status;
    if (access(argument, F_OK) == 0 || (errno == EACCES && strchr(argument, '/'))) {
        TRY(disk_read(argument, TOKEN_FILE_SIZE_MAX, &text, error));
        status = token_decode(payload, type, buffer_bytes(&text), error);
        return status == STATUS_OK ? status : fail(error, status, "%s: %s", argument, error->text);
    }
    if (!token_appears_in(argument) && looks_like_path(argument))
        return fail(error, status, "there is no file '%s', and %s", argument, error->text);
    return status;
}

void token_conceal(const char *argument)
{
    if (token_appears_in(argument) && access(argument, F_OK) != 0)
        memset((char *)argument, 'x', strlen(argument));
}

/* Past stdio, whose buffer nobody wipes. */
static enum status print_line(struct buffer *token, struct error *error)
{
    if (token->failed)
        return fail(error, STATUS_NO_MEMORY, "out of memory");
    token->data[token->size - 1] = '\n';
    (void)fflush(stdout);
    for (size_t done = 0; done < token->size;) {
        ssize_t count = write(STDOUT_FILENO, token->data + done, token->size - done);
        if (count < 0 && errno != EINTR)
            return fail(error, STATUS_IO, "cannot write to standard output: %s", strerror(errno));
        done += count > 0 ? (size_t)count : 0;
    }
    return STATUS_OK;
}

enum status token_print(enum token_type type, struct bytes payload, struct error *error)
{
    struct buffer token CLEANUP(buffer_free) = {.secret = true};
    token_encode(&token, type, payload);
    return print_line(&token, error);
}

void token_encode_key(struct buffer *out, enum token_type type, const struct public_key *key)
{
    uint8_t payload[1 + sizeof(*key)] = {FORMAT_VERSION};
    memcpy(payload + 1, key, sizeof(*key));
    token_encode(out, type, BYTES_OF(payload));
}

enum status token_read_key(struct public_key *key, enum token_type type, const char *argument,
                           struct error *error)
{
    struct buffer payload CLEANUP(buffer_free) = {0};
    TRY(token_read(&payload, type, argument, error));
    struct reader in = reader_of(buffer_bytes(&payload));
    get_version(&in);
    get_fixed(&in, *key);
    if (reader_finish(&in) != STATUS_OK || !identity_key_valid(key))
        return fail(error, STATUS_MALFORMED, "that token holds no usable key; ask for it again");
    return STATUS_OK;
}

enum status token_print_key(enum token_type type, const struct public_key *key, struct error *error)
{
    struct buffer token CLEANUP(buffer_free) = {0};
    token_encode_key(&token, type, key);
    return print_line(&token, error);
}
