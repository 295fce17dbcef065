/* The one source of chance in a run. libsodium draws from it too, so a seed fixes every key. */
#pragma once

#include "acl/crypto.h"

/* Call once, before crypto_init(). */
void dice_install(void);
void dice_seed(uint64_t seed);

uint64_t dice_u64(void);
unsigned dice_below(unsigned bound);
/* Both ends included. */
unsigned dice_between(unsigned low, unsigned high);
bool dice_percent(unsigned percent);
/* Never, if `odds` is 0. */
bool dice_one_in(unsigned odds);

/* Scrambles a number, for choices that several parties must make alike. */
uint64_t dice_mix(uint64_t value);
struct signer dice_signer(void);
