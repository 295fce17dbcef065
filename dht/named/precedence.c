#include "dht/named/precedence.h"

#define FREE_ACCEPTS 6
#define FIRST_WAIT_MS UINT64_C(250)
#define DOUBLINGS_MAX 40

/* Even a stale bid reserves, or a quick writer could keep every bid stale. */
bool precedence_reserve(struct ledger *ledger, const struct motion *motion, unsigned role,
                        uint64_t now_ms)
{
    const struct named_record *committed = &ledger->committed;
    if (role >= COUNT(ledger->reservations) || !committed->owned ||
        motion->version > committed->version + 1)
        return false;
    struct reservation *reservation = &ledger->reservations[role];
    bool forked = motion->version == reservation->version && motion->version > committed->version &&
                  !hash_equal(&reservation->over, &committed->id);
    if (motion->version <= reservation->version && !forked)
        return false;
    *reservation = (struct reservation){motion->version, motion->record, committed->id,
                                        now_ms + RESERVATION_MS};
    return true;
}

bool precedence_holds_off(const struct ledger *ledger, unsigned role, uint64_t now_ms)
{
    for (unsigned higher = 0; higher < role; higher++) {
        uint64_t until_ms = ledger->reservations[higher].until_ms;
        /* A clock that is set back must not prolong it. */
        if (until_ms > now_ms && until_ms - now_ms <= RESERVATION_MS)
            return true;
    }
    return false;
}

bool precedence_admits(struct ledger *ledger, const struct motion *motion, uint64_t now_ms)
{
    unsigned role = ROLE_COUNT - 1;
    while (role && !motion->rounds.of_role[role])
        role--;
    struct pace *pace = &ledger->paces[role];
    if (pace->version != motion->version)
        *pace = (struct pace){.version = motion->version};
    if (pace->count >= FREE_ACCEPTS && now_ms - pace->last_ms < FIRST_WAIT_MS
                                                                    << (pace->count - FREE_ACCEPTS))
        return false;
    if (pace->count < FREE_ACCEPTS + DOUBLINGS_MAX)
        pace->count++;
    pace->last_ms = now_ms;
    return true;
}
