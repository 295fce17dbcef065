/* Mutual TLS 1.3 on a non-blocking socket. Each side pins the other's Ed25519 key. */
#pragma once

#include <openssl/types.h>

#include "acl/crypto.h"

/* The protocol's version, agreed through ALPN. */
#define TLS_PROTOCOL "krac/1"
#define TLS_RECORD_BYTES 16384
#define TLS_FAILURE_SIZE 128

enum tls_role {
    TLS_CLIENT,
    TLS_SERVER,
};

struct tls_context;

/* Presents a self-signed certificate for `key` that names nobody. NULL if memory ran out. */
struct tls_context *tls_context_new(const struct signer *key, enum tls_role role);
/* Only after its connections have closed. */
void tls_context_free(struct tls_context *context);

/* Must not move while it is open. */
struct tls {
    SSL *ssl;
    int fd;
    struct public_key pinned;
    /* Optional: decides in place of `pinned`. The key that it admits becomes `pinned`. */
    bool (*admits)(void *context, const struct public_key *key);
    void *admits_context;
    uint64_t sent_bytes, received_bytes; /* on the socket */
    unsigned reads_left;                 /* until the next tls_allow_reads() */
    bool more_follows;                   /* the kernel may wait for the next record */
    uint8_t opening[9];                  /* a client's first record and message headers */
    char failure[TLS_FAILURE_SIZE];      /* the first thing that went wrong, in a few words */
};

enum tls_result {
    TLS_DONE,
    TLS_WANT_READ,
    TLS_WANT_WRITE,
    TLS_FAILED,
};

/* Borrows the socket. False if memory ran out. */
bool tls_open(struct tls *tls, const struct tls_context *context, int fd,
              const struct public_key *pinned);
void tls_close(struct tls *tls);

/*
 * Call when the socket is readable. It allows a bounded number of reads, after which the socket
 * seems empty, so that no sender can keep the event loop to itself.
 */
void tls_allow_reads(struct tls *tls);

enum tls_result tls_handshake(struct tls *tls);
/* Reads until *filled reaches `size`. Never TLS_WANT_WRITE. */
enum tls_result tls_read(struct tls *tls, uint8_t *data, size_t size, size_t *filled);
/* Writes one record. After TLS_WANT_WRITE, offer the same bytes again. Never TLS_WANT_READ. */
enum tls_result tls_write(struct tls *tls, struct bytes record, bool more_follows);
/* Whether bytes have left the socket that tls_read() has not yet given out. */
bool tls_has_input(const struct tls *tls);

/* Records a failure, unless there is an earlier one. Returns TLS_FAILED. */
enum tls_result tls_fail(struct tls *tls, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
