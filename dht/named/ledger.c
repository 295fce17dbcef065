#include "dht/named/ledger.h"

#include <string.h>

void record_row_encode(struct buffer *row, const struct named_record *record,
                       const struct ticket *certificate)
{
    put_u8(row, FORMAT_VERSION);
    put_bytes(row, record->encoded);
    ticket_write(row, certificate);
}

enum status record_row_decode(struct named_record *record, struct ticket *certificate,
                              struct bytes row)
{
    struct reader in = reader_of(row);
    struct bytes encoded = {0};
    *certificate = (struct ticket){0};
    if (row.size) {
        get_version(&in);
        encoded = get_bytes(&in, NAMED_RECORD_MAX);
        ticket_read(&in, certificate);
    }
    TRY(reader_finish(&in));
    TRY(named_record_decode(record, encoded));
    return !row.size || motion_is_for(&certificate->motion, record) ? STATUS_OK : STATUS_MALFORMED;
}

static enum status votes_decode(struct ledger *ledger, const struct venue *venue)
{
    struct reader in = reader_of(buffer_bytes(&ledger->votes_row));
    get_version(&in);
    if (get_u64(&in) != venue->generation)
        return in.status;
    ticket_read(&in, &ledger->promise);
    ticket_read(&in, &ledger->accepted);
    ticket_read(&in, &ledger->displaced);
    ticket_read(&in, &ledger->dissent);
    ledger->pending = get_bytes(&in, NAMED_RECORD_MAX);
    get_fixed(&in, ledger->pending_base);
    for (size_t role = 0; role < COUNT(ledger->reservations); role++) {
        ledger->reservations[role].version = get_u64(&in);
        get_fixed(&in, ledger->reservations[role].record);
        get_fixed(&in, ledger->reservations[role].over);
        ledger->reservations[role].until_ms = get_u64(&in);
    }
    for (struct pace *pace = ledger->paces; pace < ledger->paces + ROLE_COUNT; pace++) {
        pace->version = get_u64(&in);
        pace->last_ms = get_u64(&in);
        pace->count = get_u8(&in);
    }
    return reader_finish(&in);
}

enum status ledger_save_votes(const struct ledger *ledger, struct store *store,
                              const struct venue *venue)
{
    struct buffer out CLEANUP(buffer_free) = {0};
    put_u8(&out, FORMAT_VERSION);
    put_u64(&out, venue->generation);
    ticket_write(&out, &ledger->promise);
    ticket_write(&out, &ledger->accepted);
    ticket_write(&out, &ledger->displaced);
    ticket_write(&out, &ledger->dissent);
    put_bytes(&out, ledger->pending);
    put_fixed(&out, ledger->pending_base);
    for (size_t role = 0; role < COUNT(ledger->reservations); role++) {
        put_u64(&out, ledger->reservations[role].version);
        put_fixed(&out, ledger->reservations[role].record);
        put_fixed(&out, ledger->reservations[role].over);
        put_u64(&out, ledger->reservations[role].until_ms);
    }
    for (const struct pace *pace = ledger->paces; pace < ledger->paces + ROLE_COUNT; pace++) {
        put_u64(&out, pace->version);
        put_u64(&out, pace->last_ms);
        put_u8(&out, pace->count);
    }
    TRY(buffer_status(&out));
    return store->methods->save_tier(store, &venue->index, NAMED_VOTES_TIER, buffer_bytes(&out),
                                     ROOM_RESERVE);
}

/*
 * Drops the votes that the committed record has overtaken; repair may have replaced it meanwhile.
 * An accept that could still beat it is remembered, because liars may have made a certificate of
 * it.
 */
static void ledger_tidy(struct ledger *ledger)
{
    const struct named_record *committed = &ledger->committed;
    struct ticket worst = {0};
    const struct ticket *accepts[] = {&ledger->accepted, &ledger->displaced, &ledger->dissent};
    for (size_t i = 0; i < COUNT(accepts); i++)
        if (ticket_threatens(accepts[i], committed, &ledger->certificate) &&
            ticket_outranks(accepts[i], &worst))
            worst = *accepts[i];
    ledger->dissent = worst;
    if (!hash_equal(&ledger->pending_base, &committed->id)) {
        ledger->accepted = ledger->displaced = (struct ticket){0};
        ledger->pending = (struct bytes){0};
        ledger->pending_base = committed->id;
    }
    if (ledger->promise.motion.version <= committed->version)
        ledger->promise = (struct ticket){0};
    for (size_t role = 0; role < COUNT(ledger->reservations); role++) {
        struct reservation *reservation = &ledger->reservations[role];
        if (named_record_lineage(committed, reservation->version, &reservation->record) ==
            LINEAGE_INCLUDES)
            reservation->until_ms = 0;
    }
}

enum status ledger_load(struct ledger *ledger, struct store *store, const struct venue *venue)
{
    memset(ledger, 0, sizeof(*ledger));
    enum status status =
        store->methods->load_tier(store, &venue->index, NAMED_TIER, &ledger->record_row);
    if (status != STATUS_NOT_FOUND)
        TRY(status);
    TRY(record_row_decode(&ledger->committed, &ledger->certificate,
                          buffer_bytes(&ledger->record_row)));
    if (ledger->certificate.generation != venue->generation)
        ledger->certificate = (struct ticket){0};
    status = store->methods->load_tier(store, &venue->index, NAMED_VOTES_TIER, &ledger->votes_row);
    ledger->votes_lost = status == STATUS_DAMAGED;
    if (status == STATUS_OK)
        TRY(votes_decode(ledger, venue));
    else if (status != STATUS_NOT_FOUND && !ledger->votes_lost)
        return status;
    ledger_tidy(ledger);
    return STATUS_OK;
}

void ledger_free(struct ledger *ledger)
{
    buffer_free(&ledger->record_row);
    buffer_free(&ledger->votes_row);
}

enum status ledger_commit(struct ledger *ledger, struct store *store, const struct venue *venue,
                          const struct named_record *record, const struct ticket *certificate)
{
    struct buffer row CLEANUP(buffer_free) = {0};
    record_row_encode(&row, record, certificate);
    TRY(buffer_status(&row));
    TRY(store->methods->save_tier(store, &venue->index, NAMED_TIER, buffer_bytes(&row),
                                  ROOM_RESERVE));
    ledger->committed = *record;
    ledger->certificate = *certificate;
    ledger_tidy(ledger);
    return ledger_save_votes(ledger, store, venue);
}
