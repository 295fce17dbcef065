/*
 * Keys, invites and links as one line that survives shells and mail: "krac-TYPE-", then the payload
 * and a checksum in Crockford's base 32. Every payload starts with FORMAT_VERSION.
 */
#pragma once

#include "acl/crypto.h"

enum token_type {
    TOKEN_USER_KEY,
    TOKEN_RECOVERY_KEY,
    TOKEN_PEER_KEY,
    TOKEN_INVITE,
    TOKEN_AUTHORITY_KEY,
    TOKEN_LINK,
    TOKEN_AUTHENTICATOR,
    TOKEN_DATA_KEY,
};

/* Appends the token and a terminator. */
void token_encode(struct buffer *out, enum token_type type, struct bytes payload);

/* Appends the payload of a token, as mail and editors leave it. No error quotes the text. */
enum status token_decode(struct buffer *payload, enum token_type type, struct bytes text,
                         struct error *error);

/* As token_decode(), for an argument: the token, a file that holds it, or "-". */
enum status token_read(struct buffer *payload, enum token_type type, const char *argument,
                       struct error *error);

/* Overwrites a token among the program's arguments, which any user of the machine can read. */
void token_conceal(const char *argument);

/* Writes the token as one line to standard output, leaving no copy in memory. */
enum status token_print(enum token_type type, struct bytes payload, struct error *error);

/* The same for TOKEN_USER_KEY and TOKEN_PEER_KEY, whose payload is a public key. */
void token_encode_key(struct buffer *out, enum token_type type, const struct public_key *key);
enum status token_read_key(struct public_key *key, enum token_type type, const char *argument,
                           struct error *error);
enum status token_print_key(enum token_type type, const struct public_key *key,
                            struct error *error);

/* The digit for the low five bits. */
char token_digit(uint8_t bits);
/* Reads exactly `count` digits as forgivingly as a token's, and with any dashes or colons. */
bool token_read_digits(char *digits, size_t count, const char *text);

/* Whether a token of any type starts somewhere in `text`. */
bool token_appears_in(const char *text);

/* Cuts the body out of each secret token in a message, in case one was typed in the wrong place. */
void token_redact(char *message);
