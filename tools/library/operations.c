/* libkrac's get, put, set and delete, in both forms. */
#include <stdlib.h>

#include "tools/library/handle.h"
#include "tools/named/grant_list.h"
#include "tools/token.h"

/* A call's arguments. */
struct order {
    enum named_verb verb;
    const char *name;
    unsigned flags;
    struct bytes value;
    const char *user, *authenticator;
    unsigned rights;
};

struct errand {
    krac *handle;
    struct named_job job;
    struct buffer value;
    struct grant_list grants;
    krac_done *done;
    void *context;
};

static void errand_free(struct errand **errand)
{
    if (!*errand)
        return;
    named_job_free(&(*errand)->job);
    buffer_free(&(*errand)->value);
    grant_list_free(&(*errand)->grants);
    free(*errand);
}

static enum status take_value(struct errand *errand, struct bytes value, struct error *error)
{
    if (value.size > NAMED_VALUE_MAX)
        return named_fail_too_large(error);
    if (value.size && !value.data)
        return fail(error, STATUS_INVALID, "the value is NULL");
    TRY(buffer_assign(&errand->value, value));
    errand->job.change.value = buffer_bytes(&errand->value);
    return STATUS_OK;
}

static enum status take_grant(struct errand *errand, const struct order *order, struct error *error)
{
    if (!order->user || order->rights > (KRAC_READ | KRAC_WRITE | KRAC_ADMIN))
        return fail(error, STATUS_INVALID, "the user is NULL, or a right is unknown");
    const struct entries *entries = &errand->handle->entries;
    struct named_change *change = &errand->job.change;
    struct contacts contacts CLEANUP(contacts_free) = {0};
    TRY(contacts_load(&contacts, &entries->home, &entries->user, error));
    _Static_assert(KRAC_READ == (int)RIGHTS_READ && KRAC_WRITE == (int)RIGHTS_WRITE, "same bits");
    TRY(grant_list_add(&errand->grants, order->user,
                       order->rights & KRAC_ADMIN ? RIGHTS_ADMIN : order->rights, &contacts,
                       error));
    change->grants = errand->grants.grants;
    change->grant_count = errand->grants.count;
    if (!order->authenticator)
        return STATUS_OK;
    struct buffer offer CLEANUP(buffer_free) = {0};
    TRY(token_decode(&offer, TOKEN_AUTHENTICATOR, bytes_of_text(order->authenticator), error));
    return grant_list_attach(&errand->grants, buffer_bytes(&offer), &errand->job.name.index, change,
                             error);
}

/* Free the errand whatever the result. */
static enum status errand_new(struct errand **made, krac *handle, const struct order *order,
                              struct error *error)
{
    struct named_change change = {.verb = order->verb};
    TRY(library_read_flags(&change, order->flags, error));
    struct errand *errand = *made = calloc(1, sizeof(*errand));
    if (!errand)
        return STATUS_NO_MEMORY;
    errand->handle = handle;
    errand->value.secret = true;
    TRY(entries_prepare(&handle->entries, &errand->job, order->name, &change, error));
    return order->verb == NAMED_SET ? library_argument(take_grant(errand, order, error))
                                    : take_value(errand, order->value, error);
}

/* `value` and `size` are set only by a get that succeeds. */
static enum status conclude(struct errand *errand, void **value, size_t *size, struct error *error)
{
    const struct named_job *job = &errand->job;
    TRY(entries_conclude(&errand->handle->entries, job, error));
    if (job->change.verb != NAMED_GET)
        return STATUS_OK;
    TRY(named_read(&errand->value, &job->found.record, &job->user, error));
    *value = library_copy(buffer_bytes(&errand->value));
    *size = *value ? errand->value.size : 0;
    return *value ? STATUS_OK : STATUS_NO_MEMORY;
}

static enum status run(krac *handle, const struct order *order, void **value, size_t *size)
{
    struct error *error = library_error();
    struct errand *errand CLEANUP(errand_free) = NULL;
    TRY(library_check(handle, order->name, true, error));
    if (order->verb == NAMED_GET && (!value || !size))
        return fail(error, STATUS_INVALID, "there is nowhere to put the value");
    TRY(errand_new(&errand, handle, order, error));
    (void)session_run(handle->entries.session, &errand->job.job);
    void *none = NULL;
    size_t zero = 0;
    return conclude(errand, value ? value : &none, size ? size : &zero, error);
}

static void on_done(struct job *job)
{
    struct errand *errand CLEANUP(errand_free) = job->context;
    void *value = NULL;
    size_t size = 0;
    krac_status status = library_result(conclude(errand, &value, &size, library_error()));
    library_call_back(errand->handle, errand->done, errand->context, status, value, size);
    krac_free(value);
}

static enum status submit(krac *handle, const struct order *order, krac_done *done, void *context)
{
    struct error *error = library_error();
    struct errand *errand CLEANUP(errand_free) = NULL;
    TRY(library_check(handle, order->name, false, error));
    if (!done)
        return fail(error, STATUS_INVALID, "the callback is NULL");
    TRY(errand_new(&errand, handle, order, error));
    TRY(library_admit(handle, error));
    errand->done = done;
    errand->context = context;
    struct job *job = &errand->job.job;
    job->done = on_done;
    job->context = errand;
    errand = NULL;
    session_submit(handle->entries.session, job);
    return STATUS_OK;
}

static struct order put_order(const char *name, const void *value, size_t size, unsigned flags)
{
    return (struct order){.verb = NAMED_PUT, .name = name, .flags = flags, .value = {value, size}};
}

static struct order set_order(const char *name, const char *user, unsigned rights,
                              const char *authenticator, unsigned flags)
{
    return (struct order){NAMED_SET, name, flags, {0}, user, authenticator, rights};
}

krac_status krac_get(krac *handle, const char *name, void **value, size_t *size)
{
    if (value && size) {
        *value = NULL;
        *size = 0;
    }
    return library_result(
        run(handle, &(struct order){.verb = NAMED_GET, .name = name}, value, size));
}

krac_status krac_put(krac *handle, const char *name, const void *value, size_t size, unsigned flags)
{
    struct order order = put_order(name, value, size, flags);
    return library_result(run(handle, &order, NULL, NULL));
}

krac_status krac_set(krac *handle, const char *name, const char *user, unsigned rights,
                     const char *authenticator, unsigned flags)
{
    struct order order = set_order(name, user, rights, authenticator, flags);
    return library_result(run(handle, &order, NULL, NULL));
}

krac_status krac_delete(krac *handle, const char *name)
{
    struct order order = {.verb = NAMED_DELETE, .name = name};
    return library_result(run(handle, &order, NULL, NULL));
}

krac_status krac_get_async(krac *handle, const char *name, krac_done *done, void *context)
{
    struct order order = {.verb = NAMED_GET, .name = name};
    return library_result(submit(handle, &order, done, context));
}

krac_status krac_put_async(krac *handle, const char *name, const void *value, size_t size,
                           unsigned flags, krac_done *done, void *context)
{
    struct order order = put_order(name, value, size, flags);
    return library_result(submit(handle, &order, done, context));
}

krac_status krac_set_async(krac *handle, const char *name, const char *user, unsigned rights,
                           const char *authenticator, unsigned flags, krac_done *done,
                           void *context)
{
    struct order order = set_order(name, user, rights, authenticator, flags);
    return library_result(submit(handle, &order, done, context));
}

krac_status krac_delete_async(krac *handle, const char *name, krac_done *done, void *context)
{
    struct order order = {.verb = NAMED_DELETE, .name = name};
    return library_result(submit(handle, &order, done, context));
}
