/* libkrac's out-of-band steps. */
#include "tools/facl/acl_spec.h"
#include "tools/library/handle.h"
#include "tools/named/out_of_band.h"
#include "tools/token.h"

static enum status begin(const krac *handle, const char *name, char **token, struct error *error)
{
    if (!token)
        return fail(error, STATUS_INVALID, "there is nowhere to put the token");
    *token = NULL;
    return library_check(handle, name, true, error);
}

static enum status hand_out(char **token, enum token_type type, const struct buffer *payload)
{
    struct buffer text CLEANUP(buffer_free) = {0};
    token_encode(&text, type, buffer_bytes(payload));
    TRY(buffer_status(&text));
    *token = library_copy(buffer_bytes(&text));
    return *token ? STATUS_OK : STATUS_NO_MEMORY;
}

static enum status make_authenticator(krac *handle, const char *name, unsigned flags, char **token)
{
    struct error *error = library_error();
    struct named_change change = {0};
    struct buffer offer CLEANUP(buffer_free) = {0};
    TRY(begin(handle, name, token, error));
    TRY(library_read_flags(&change, flags, error));
    TRY(out_of_band_offer(&offer, &handle->entries, name, change.mechanism, error));
    return hand_out(token, TOKEN_AUTHENTICATOR, &offer);
}

static enum status seal_key(krac *handle, const char *name, const char *user, char **token)
{
    struct error *error = library_error();
    struct contacts contacts CLEANUP(contacts_free) = {0};
    struct buffer parcel CLEANUP(buffer_free) = {0};
    struct public_key recipient;
    TRY(begin(handle, name, token, error));
    if (!user)
        return fail(error, STATUS_INVALID, "the user is NULL");
    TRY(contacts_load(&contacts, &handle->entries.home, &handle->entries.user, error));
    TRY(library_argument(acl_spec_user(&recipient, user, &contacts, error)));
    TRY(out_of_band_send_key(&parcel, &handle->entries, name, &recipient, error));
    return hand_out(token, TOKEN_DATA_KEY, &parcel);
}

static enum status accept_key(krac *handle, const char *name, const char *token)
{
    struct error *error = library_error();
    struct buffer parcel CLEANUP(buffer_free) = {0};
    TRY(library_check(handle, name, true, error));
    if (!token)
        return fail(error, STATUS_INVALID, "the token is NULL");
    TRY(library_argument(token_decode(&parcel, TOKEN_DATA_KEY, bytes_of_text(token), error)));
    return out_of_band_accept_key(&handle->entries, name, buffer_bytes(&parcel), error);
}

krac_status krac_make_authenticator(krac *handle, const char *name, unsigned flags, char **token)
{
    return library_result(make_authenticator(handle, name, flags, token));
}

krac_status krac_seal_key(krac *handle, const char *name, const char *user, char **token)
{
    return library_result(seal_key(handle, name, user, token));
}

krac_status krac_accept_key(krac *handle, const char *name, const char *token)
{
    return library_result(accept_key(handle, name, token));
}
