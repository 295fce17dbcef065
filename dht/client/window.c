#include "dht/client/window.h"

#include "acl/numbers.h"

#define WINDOW_SIZE_MIN (32 * KIB)
#define WINDOW_SIZE_FIRST (128 * KIB)
#define QUEUE_MS 300
#define TRIP_MAX_MS 1000
/* A short burst may pass much faster than the link's rate. */
#define GROWTH_MAX 8
#define WARY_GROWTH_MAX 2
#define WARY_MS 10000
#define IDLE_MS 30000

void window_init(struct window *window, size_t size_max)
{
    *window = (struct window){.size = WINDOW_SIZE_FIRST, .size_max = size_max};
}

void window_age(struct window *window, uint64_t now_ms)
{
    if (!window->in_flight && now_ms > window->used_ms + IDLE_MS)
        window->size = smaller(window->size, WINDOW_SIZE_FIRST);
    window->used_ms = now_ms;
}

bool window_has_room(const struct window *window, size_t cost)
{
    return !window->in_flight || window->in_flight + cost <= window->size;
}

void window_learn(struct window *window, size_t cost, size_t load, uint64_t took_ms)
{
    size_t most = larger(load, window->in_flight);
    /* Only where less could not have been sent is a longer trip known not to be our own queue. */
    bool is_least = most <= WINDOW_SIZE_MIN || (most == cost && cost >= window->size);
    if (is_least || took_ms < window->trip_ms)
        window->trip_ms = smaller(took_ms, TRIP_MAX_MS);
    uint64_t aim_ms = window->trip_ms + QUEUE_MS;
    if (took_ms > aim_ms || took_ms > TRIP_MAX_MS / 2)
        window->wary_until_ms = window->used_ms + WARY_MS;
    unsigned growth_max = window->used_ms < window->wary_until_ms ? WARY_GROWTH_MAX : GROWTH_MAX;
    /* A quick transfer says nothing against a window that it did not fill. */
    uint64_t size = took_ms < aim_ms
                        ? larger(window->size, load * aim_ms / larger(took_ms, aim_ms / growth_max))
                        : smaller(window->size, most * aim_ms / took_ms);
    window->size = larger(WINDOW_SIZE_MIN, smaller(size, window->size_max));
}
