#include "tests/sim/dice.h"

#include <sodium.h>
#include <string.h>

static uint64_t state;

/* SplitMix64. */
uint64_t dice_mix(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

void dice_seed(uint64_t seed)
{
    state = dice_mix(seed + 1);
}

uint64_t dice_u64(void)
{
    state += UINT64_C(0x9e3779b97f4a7c15);
    return dice_mix(state);
}

unsigned dice_below(unsigned bound)
{
    return (unsigned)((dice_u64() >> 32) * bound >> 32);
}

unsigned dice_between(unsigned low, unsigned high)
{
    return low + dice_below(high - low + 1);
}

bool dice_percent(unsigned percent)
{
    return dice_below(100) < percent;
}

bool dice_one_in(unsigned odds)
{
    return odds && dice_below(odds) == 0;
}

static const char *source_name(void)
{
    return "seeded";
}

static uint32_t source_word(void)
{
    return (uint32_t)dice_u64();
}

static void source_fill(void *const data, const size_t size)
{
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = dice_u64();
        memcpy((uint8_t *)data + at, &word, size - at < sizeof(word) ? size - at : sizeof(word));
    }
}

void dice_install(void)
{
    static randombytes_implementation source = {
        .implementation_name = source_name, .random = source_word, .buf = source_fill};
    randombytes_set_implementation(&source);
}

struct signer dice_signer(void)
{
    struct secret seed;
    struct signer signer;
    secret_random(&seed);
    signer_from_seed(&signer, &seed);
    return signer;
}
