#include "tests/sim/rights.h"

#include "tests/sim/value.h"

#define TRACKED (RIGHT_READ | RIGHT_WRITE | RIGHT_ADMIN)

struct account {
    unsigned held, lacking;
    uint64_t unsettled_at[RIGHT_ADMIN + 1]; /* by right: when it last stopped being certain */
    uint64_t unreadable_from_ms;
    unsigned running;
    uint64_t last_begun;
    bool acl_in_doubt, charter_in_doubt;
};

static struct account accounts[ENTRIES_MAX][USER_COUNT];
static uint64_t moment;

void rights_open(void)
{
    moment = 0;
    for (unsigned entry = 0; entry < world.settings.entries; entry++) {
        for (unsigned user = 0; user < USER_COUNT; user++) {
            unsigned held = world.plots[entry].first_rights[user];
            accounts[entry][user] = (struct account){.held = held, .lacking = TRACKED & ~held};
        }
    }
}

struct rights_standing rights_standing(unsigned entry, enum user user)
{
    const struct account *account = &accounts[entry][user];
    return (struct rights_standing){entry, user, account->held, account->lacking, moment};
}

static bool is_unchanged(const struct rights_standing *standing, unsigned right)
{
    return accounts[standing->entry][standing->user].unsettled_at[right] <= standing->moment;
}

bool rights_held_since(const struct rights_standing *standing, unsigned right)
{
    return standing->held & right && is_unchanged(standing, right);
}

bool rights_lacked_since(const struct rights_standing *standing, unsigned right)
{
    return standing->lacking & right && is_unchanged(standing, right);
}

bool rights_barred(unsigned entry, enum user user, unsigned right)
{
    const struct account *account = &accounts[entry][user];
    bool never_held = !account->unsettled_at[right];
    return account->lacking & right && (never_held || world_is_consistent());
}

static void check_secrecy_from(unsigned entry, enum user user)
{
    if (!rights_barred(entry, user, RIGHT_READ))
        return;
    uint64_t from_ms = accounts[entry][user].unreadable_from_ms;
    struct keyring keyring;
    bool gathered = false;
    const struct write *write;
    for (unsigned number = 0; (write = history_write(number)); number++) {
        if (write->entry != entry || write->tier != TIER_VALUE || write->written_ms < from_ms)
            continue;
        if (!gathered)
            keyring_gather(&keyring, entry, user);
        gathered = true;
        if (keyring.count && from_ms)
            tally(TALLY_SECRET_TRIED);
        if (keyring_opens(&keyring, write))
            report_violation(CHECK_SECRET, "the %s can read w%u", user_name(user), write->number);
    }
}

void rights_check_secrecy(void)
{
    for (unsigned entry = 0; entry < world.settings.entries; entry++)
        for (unsigned user = 0; user < USER_COUNT; user++)
            check_secrecy_from(entry, user);
}

void rights_begin(struct grant *grant)
{
    struct account *account = &accounts[grant->entry][grant->user];
    /* A new reader may read the past too, so this is the last chance to check. */
    if (grant->rights & RIGHT_READ)
        check_secrecy_from(grant->entry, grant->user);
    grant->moment = account->last_begun = ++moment;
    grant->alone = account->running++ == 0;
    grant->must_rotate = account->acl_in_doubt;
    account->held &= grant->rights;
    account->lacking &= ~grant->rights;
    for (unsigned right = RIGHT_READ; right <= RIGHT_ADMIN; right *= 2)
        if (!((account->held | account->lacking) & right))
            account->unsettled_at[right] = moment;
}

void rights_end(const struct grant *grant, bool succeeded)
{
    struct account *account = &accounts[grant->entry][grant->user];
    account->running--;
    if (!succeeded) {
        account->acl_in_doubt |= grant->sent[TIER_ACL];
        account->charter_in_doubt |= grant->sent[TIER_CHARTER];
        return;
    }
    if (!grant->alone || account->last_begun != grant->moment)
        return;
    /* A put that succeeds voids those that were in doubt on its tier. */
    account->acl_in_doubt = false;
    if (account->charter_in_doubt)
        return;
    unsigned lost = TRACKED & ~grant->rights & ~account->lacking;
    if (lost)
        tally(TALLY_REVOKED);
    if (lost & RIGHT_READ)
        account->unreadable_from_ms = timeline_now() + CACHE_TRUST_MS;
    account->held = grant->rights;
    account->lacking = TRACKED & ~grant->rights;
}
