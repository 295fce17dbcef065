#include "dht/client/set_driver.h"

/* An undisturbed set takes at most four. */
#define SET_JOBS_MAX 64

void set_driver_free(struct set_driver *driver)
{
    step_free(&driver->step);
}

static enum status note_outcome(struct set_driver *driver, const struct job *job)
{
    if (job->status == STATUS_OK && job->kind == JOB_PUT && job->tier == TIER_ACL && driver->set)
        driver->set->installed = true;
    /* A deleted value does not stop a set: a writer who is being revoked could fake one. */
    bool read =
        job->kind == JOB_GET && (job->status == STATUS_NOT_FOUND || job->status == STATUS_DELETED);
    if (job->status != STATUS_OK && job->status != STATUS_CONFLICT && !read)
        return job->status;
    return driver->jobs < SET_JOBS_MAX ? STATUS_OK : STATUS_BUSY;
}

static enum status plan(struct set_driver *driver)
{
    struct record *const *records = driver->entry->records;
    return driver->set ? set_plan(driver->set, records, driver->credentials, &driver->step)
                       : draft_plan(driver->draft, records, &driver->step);
}

/* A put checks the records that it rests on. A refusal, or finding nothing to do, takes a get. */
static bool has_put_to_try(struct set_driver *driver)
{
    return plan(driver) == STATUS_OK && !driver->step.done && !driver->step.restamp;
}

bool set_driver_next(struct set_driver *driver, struct job *job)
{
    step_free(&driver->step);
    bool first = driver->jobs++ == 0;
    if (first && !(driver->is_fresh && has_put_to_try(driver))) {
        step_free(&driver->step);
        *job = (struct job){.kind = JOB_GET, .entry = driver->entry};
        return true;
    }
    driver->status = first ? STATUS_OK : note_outcome(driver, job);
    if (!first && driver->status == STATUS_OK)
        driver->status = plan(driver);
    uint64_t not_after_ms = 0;
    if (driver->status == STATUS_OK && !driver->step.done && driver->confirm &&
        !(driver->set && driver->set->installed))
        driver->status = driver->confirm(&not_after_ms);
    if (driver->status != STATUS_OK || driver->step.done) {
        step_free(&driver->step);
        return false;
    }
    const struct step *step = &driver->step;
    *job = (struct job){
        .kind = step->restamp ? JOB_RESTAMP : JOB_PUT,
        .entry = driver->entry,
        .credentials = driver->credentials,
        .tier = step->tier,
        .not_after_ms = not_after_ms,
        .content = {.payload = buffer_bytes(&step->payload), .delegate = step->delegate}};
    return true;
}
