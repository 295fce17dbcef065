#include "dht/net/tls.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/socket.h>

#define READS_PER_TURN 256 /* of about one record each */
#define HELLO_BYTES_MAX 8192
#define CERTIFICATE_BYTES_MAX 2048
#define GROUP_X25519 29
#define SECURITY_LEVEL_128_BITS 3

struct tls_context {
    SSL_CTX *ssl;
    BIO_METHOD *socket;
    enum tls_role role;
};

enum tls_result tls_fail(struct tls *tls, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!tls->failure[0])
        (void)vsnprintf(tls->failure, sizeof(tls->failure), format, arguments);
    va_end(arguments);
    tls->failure[0] = (char)tolower((unsigned char)tls->failure[0]);
    return TLS_FAILED;
}

/* OpenSSL would allocate the 128 KiB that a stranger's hello may announce, so look first. */
static bool opening_is_modest(struct tls *tls, const char *data, size_t size)
{
    if (tls->received_bytes >= sizeof(tls->opening) || !SSL_is_server(tls->ssl))
        return true;
    size_t missing = sizeof(tls->opening) - (size_t)tls->received_bytes;
    memcpy(tls->opening + tls->received_bytes, data, size < missing ? size : missing);
    if (size < missing)
        return true;
    struct reader in = reader_of(BYTES_OF(tls->opening));
    uint8_t record_type = get_u8(&in);
    (void)get_u16(&in); /* the legacy version */
    uint16_t record_size = get_u16(&in);
    uint32_t hello_size = get_u32(&in) & 0xffffff;
    return record_type == SSL3_RT_HANDSHAKE && record_size >= SSL3_HM_HEADER_LENGTH &&
           hello_size <= HELLO_BYTES_MAX;
}

static int socket_read(BIO *bio, char *data, int size)
{
    struct tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    ssize_t count = tls->reads_left ? recv(tls->fd, data, (size_t)size, 0) : -1;
    if (count < 0 && (!tls->reads_left || errno == EAGAIN || errno == EINTR)) {
        BIO_set_retry_read(bio);
    } else if (count <= 0) {
        tls_fail(tls, "%s", count ? strerror(errno) : "connection closed");
    } else if (!opening_is_modest(tls, data, (size_t)count)) {
        tls_fail(tls, "it does not speak " TLS_PROTOCOL);
    } else {
        /* A short read emptied the socket; asking again would waste a system call. */
        tls->reads_left = count < size ? 0 : tls->reads_left - 1;
        tls->received_bytes += (uint64_t)count;
        return (int)count;
    }
    return -1;
}

/* OpenSSL's own socket BIO would raise SIGPIPE, and send each record as a packet of its own. */
static int socket_write(BIO *bio, const char *data, int size)
{
    struct tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    int flags = MSG_NOSIGNAL | (tls->more_follows ? MSG_MORE : 0);
    ssize_t count = send(tls->fd, data, (size_t)size, flags);
    if (count >= 0)
        tls->sent_bytes += (uint64_t)count;
    else if (errno == EAGAIN || errno == EINTR)
        BIO_set_retry_write(bio);
    else
        tls_fail(tls, "%s", strerror(errno));
    return (int)count;
}

static long socket_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

/* Stands in for all chain checks. The handshake itself proves possession of the key. */
static int check_pin(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct tls *tls = SSL_get_app_data(ssl);
    EVP_PKEY *key = X509_get0_pubkey(X509_STORE_CTX_get0_cert(store));
    struct public_key shown;
    size_t size = sizeof(shown.bytes);
    if (key && EVP_PKEY_get_id(key) == EVP_PKEY_ED25519 &&
        EVP_PKEY_get_raw_public_key(key, shown.bytes, &size) == 1 && size == sizeof(shown.bytes) &&
        (tls->admits ? tls->admits(tls->admits_context, &shown)
                     : public_key_equal(&shown, &tls->pinned))) {
        tls->pinned = shown;
        return 1;
    }
    tls_fail(tls, "%s",
             SSL_is_server(ssl) ? "it lacks this network's access key"
                                : "its key is not the one in the roster");
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return 0;
}

/* Without a usable key share the client would be asked for a second hello, of any size. */
static int check_hello(SSL *ssl, int *alert, void *unused)
{
    (void)unused;
    struct bytes shares = {0};
    (void)SSL_client_hello_get0_ext(ssl, TLSEXT_TYPE_key_share, &shares.data, &shares.size);
    struct reader in = reader_of(shares);
    (void)get_u16(&in); /* the list's length */
    while (in.status == STATUS_OK) {
        if (get_u16(&in) == GROUP_X25519)
            return SSL_CLIENT_HELLO_SUCCESS;
        (void)get_span(&in, get_u16(&in));
    }
    tls_fail(SSL_get_app_data(ssl), "it does not offer TLS 1.3 with X25519");
    *alert = SSL_AD_HANDSHAKE_FAILURE;
    return SSL_CLIENT_HELLO_ERROR;
}

static int select_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_size,
                           const unsigned char *offers, unsigned offers_size, void *unused)
{
    (void)unused;
    struct reader in = reader_of((struct bytes){offers, offers_size});
    char name[33] = "";
    while (in.left && in.status == STATUS_OK) {
        struct bytes offer = get_span(&in, get_u8(&in));
        if (bytes_equal(offer, bytes_of_text(TLS_PROTOCOL))) {
            *chosen = offer.data;
            *chosen_size = (unsigned char)offer.size;
            return SSL_TLSEXT_ERR_OK;
        }
        memset(name, 0, sizeof(name));
        for (size_t i = 0; i < offer.size && i < sizeof(name) - 1; i++)
            name[i] = (char)(offer.data[i] > ' ' && offer.data[i] <= '~' ? offer.data[i] : '?');
    }
    tls_fail(SSL_get_app_data(ssl), "it speaks %s, not " TLS_PROTOCOL "; upgrade the older side",
             name);
    return SSL_TLSEXT_ERR_ALERT_FATAL;
}

static bool aes_is_fast(void)
{
#if defined(__x86_64__) || defined(__i386__)
    return __builtin_cpu_supports("aes");
#elif defined(__aarch64__) && defined(HWCAP_AES)
    return getauxval(AT_HWCAP) & HWCAP_AES;
#else
    return false;
#endif
}

/* The certificate only carries the key: every other field is the same for everyone. */
static bool present_key(SSL_CTX *ssl, const struct signer *signer)
{
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, signer->seed.bytes,
                                                 sizeof(signer->seed.bytes));
    X509 *certificate = X509_new();
    bool done = key && certificate && ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1) &&
                X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                           (const unsigned char *)"krac", -1, -1, 0) &&
                X509_set_issuer_name(certificate, X509_get_subject_name(certificate)) &&
                ASN1_TIME_set(X509_getm_notBefore(certificate), 0) &&
                ASN1_TIME_set_string(X509_getm_notAfter(certificate), "99991231235959Z") &&
                X509_set_pubkey(certificate, key) && X509_sign(certificate, key, NULL) &&
                SSL_CTX_use_certificate(ssl, certificate) == 1 &&
                SSL_CTX_use_PrivateKey(ssl, key) == 1;
    X509_free(certificate);
    EVP_PKEY_free(key);
    return done;
}

static bool configure(SSL_CTX *ssl, enum tls_role role)
{
    /* ChaCha20 wins if either side lacks AES instructions. */
    const char *ciphers = aes_is_fast() ? "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256"
                                        : "TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256";
    SSL_CTX_set_options(ssl, SSL_OP_NO_TICKET | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                 SSL_OP_PRIORITIZE_CHACHA);
#ifdef SSL_OP_NO_RX_CERTIFICATE_COMPRESSION
    /* A stranger could otherwise have us inflate far more than CERTIFICATE_BYTES_MAX. */
    SSL_CTX_set_options(ssl, SSL_OP_NO_RX_CERTIFICATE_COMPRESSION |
                                 SSL_OP_NO_TX_CERTIFICATE_COMPRESSION);
#endif
    /* A context starts from the machine's openssl.cnf, which may rule out our only algorithms. */
    SSL_CTX_set_security_level(ssl, SECURITY_LEVEL_128_BITS);
    SSL_CTX_clear_options(ssl, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    SSL_CTX_set_mode(ssl, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_RELEASE_BUFFERS |
                              SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(ssl, 1);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_max_cert_list(ssl, CERTIFICATE_BYTES_MAX);
    SSL_CTX_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(ssl, check_pin, NULL);

    unsigned char offer[1 + sizeof(TLS_PROTOCOL)] = "?" TLS_PROTOCOL;
    offer[0] = sizeof(TLS_PROTOCOL) - 1;
    if (role == TLS_SERVER) {
        SSL_CTX_set_client_hello_cb(ssl, check_hello, NULL);
        SSL_CTX_set_alpn_select_cb(ssl, select_protocol, NULL);
    } else if (SSL_CTX_set_alpn_protos(ssl, offer, sizeof(offer) - 1) != 0) {
        return false;
    }
    return SSL_CTX_set_min_proto_version(ssl, TLS1_3_VERSION) &&
           SSL_CTX_set_max_proto_version(ssl, TLS1_3_VERSION) && SSL_CTX_set_num_tickets(ssl, 0) &&
           SSL_CTX_set_ciphersuites(ssl, ciphers) && SSL_CTX_set1_groups_list(ssl, "X25519") &&
           SSL_CTX_set1_sigalgs_list(ssl, "ed25519") &&
           SSL_CTX_set1_client_sigalgs_list(ssl, "ed25519");
}

struct tls_context *tls_context_new(const struct signer *key, enum tls_role role)
{
    struct tls_context *context = calloc(1, sizeof(*context));
    if (!context)
        return NULL;
    context->role = role;
    context->ssl = SSL_CTX_new(role == TLS_SERVER ? TLS_server_method() : TLS_client_method());
    context->socket = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "krac socket");
    if (context->ssl && context->socket && BIO_meth_set_read(context->socket, socket_read) &&
        BIO_meth_set_write(context->socket, socket_write) &&
        BIO_meth_set_ctrl(context->socket, socket_control) && configure(context->ssl, role) &&
        present_key(context->ssl, key))
        return context;
    tls_context_free(context);
    return NULL;
}

void tls_context_free(struct tls_context *context)
{
    if (!context)
        return;
    SSL_CTX_free(context->ssl);
    BIO_meth_free(context->socket);
    free(context);
}

bool tls_open(struct tls *tls, const struct tls_context *context, int fd,
              const struct public_key *pinned)
{
    *tls = (struct tls){.ssl = SSL_new(context->ssl), .fd = fd, .pinned = *pinned};
    BIO *bio = BIO_new(context->socket);
    if (!tls->ssl || !bio || !SSL_set_app_data(tls->ssl, tls)) {
        BIO_free(bio);
        tls_close(tls);
        return false;
    }
    BIO_set_data(bio, tls);
    BIO_set_init(bio, 1);
    SSL_set_bio(tls->ssl, bio, bio);
    if (context->role == TLS_SERVER)
        SSL_set_accept_state(tls->ssl);
    else
        SSL_set_connect_state(tls->ssl);
    return true;
}

/* Sends no close_notify: frames carry their length, so a cut is always noticed. */
void tls_close(struct tls *tls)
{
    SSL_free(tls->ssl);
    tls->ssl = NULL;
}

void tls_allow_reads(struct tls *tls)
{
    tls->reads_left = READS_PER_TURN;
}

static enum tls_result explain(struct tls *tls, int returned)
{
    int kind = SSL_get_error(tls->ssl, returned);
    if (kind == SSL_ERROR_WANT_READ)
        return TLS_WANT_READ;
    if (kind == SSL_ERROR_WANT_WRITE)
        return TLS_WANT_WRITE;
    unsigned long code = ERR_peek_error();
    const char *reason = code ? ERR_reason_error_string(code) : "connection closed";
    if (ERR_GET_REASON(code) == SSL_R_TLSV1_ALERT_NO_APPLICATION_PROTOCOL)
        reason = "it does not speak " TLS_PROTOCOL "; upgrade the older side";
    else if (ERR_GET_REASON(code) == SSL_R_SSLV3_ALERT_BAD_CERTIFICATE)
        reason = SSL_is_server(tls->ssl) ? "it expects another peer's key at this address"
                                         : "it refuses the access key; ask for a new invite";
    tls_fail(tls, "%s", reason ? reason : "a TLS error");
    ERR_clear_error();
    return TLS_FAILED;
}

/* SSL_get_error() would blame this connection for whatever else failed on the thread. */
static void forget_errors(void)
{
    if (ERR_peek_error())
        ERR_clear_error();
}

enum tls_result tls_handshake(struct tls *tls)
{
    forget_errors();
    int returned = SSL_do_handshake(tls->ssl);
    if (returned != 1)
        return explain(tls, returned);
    struct bytes protocol = {0};
    unsigned size = 0;
    SSL_get0_alpn_selected(tls->ssl, &protocol.data, &size);
    protocol.size = size;
    if (!bytes_equal(protocol, bytes_of_text(TLS_PROTOCOL)))
        return tls_fail(tls, "it does not speak " TLS_PROTOCOL);
    return TLS_DONE;
}

/* A read must write, or a write read, only amid key updates, which the protocol does not use. */
static enum tls_result explain_transfer(struct tls *tls, enum tls_result expected)
{
    return explain(tls, 0) == expected ? expected : tls_fail(tls, "an unexpected TLS message");
}

enum tls_result tls_read(struct tls *tls, uint8_t *data, size_t size, size_t *filled)
{
    forget_errors();
    while (*filled < size) {
        size_t count = 0;
        if (SSL_read_ex(tls->ssl, data + *filled, size - *filled, &count) != 1)
            return explain_transfer(tls, TLS_WANT_READ);
        *filled += count;
    }
    return TLS_DONE;
}

enum tls_result tls_write(struct tls *tls, struct bytes record, bool more_follows)
{
    forget_errors();
    size_t count = 0;
    tls->more_follows = more_follows;
    int returned = SSL_write_ex(tls->ssl, record.data, record.size, &count);
    tls->more_follows = false;
    return returned == 1 ? TLS_DONE : explain_transfer(tls, TLS_WANT_WRITE);
}

bool tls_has_input(const struct tls *tls)
{
    return SSL_has_pending(tls->ssl);
}
