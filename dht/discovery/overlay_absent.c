/* Stands in for overlay.c in a build without OpenDHT. No node opens, so none is ever used. */
#include "dht/discovery/overlay.h"

enum status overlay_check(struct error *error)
{
    return fail(error, STATUS_UNSUPPORTED, OVERLAY_MISSING ", which this krac was built without");
}

enum status overlay_open(struct overlay **overlay, const struct hash *id, uint16_t port,
                         const struct overlay_events *events, struct error *error)
{
    (void)id, (void)port, (void)events;
    *overlay = NULL;
    return overlay_check(error);
}

void overlay_close(struct overlay **overlay)
{
    *overlay = NULL;
}

void overlay_greet(struct overlay *overlay, const struct rendezvous *rendezvous,
                   uint64_t patience_ms)
{
    (void)overlay, (void)rendezvous, (void)patience_ms;
}

void overlay_get(struct overlay *overlay, const struct hash *key)
{
    (void)overlay, (void)key;
}

void overlay_put(struct overlay *overlay, unsigned slot, const struct hash *key, struct bytes value)
{
    (void)overlay, (void)slot, (void)key, (void)value;
}

bool overlay_is_idle(const struct overlay *overlay)
{
    (void)overlay;
    return true;
}

void overlay_seen_at(struct overlay *overlay, struct whereabouts *seen)
{
    (void)overlay, (void)seen;
}
