/* Two known primes in place of OpenSSL's, which are slow to find and do not follow the seed. */
#include <openssl/bn.h>

#include "tests/unit/ensure.h"

__typeof__(BN_generate_prime_ex) fixed_prime STANDS_IN_FOR(BN_generate_prime_ex);
int fixed_prime(BIGNUM *prime, int bits, int safe, const BIGNUM *add, const BIGNUM *remainder,
                BN_GENCB *progress)
{
    static unsigned calls;
    ENSURE(bits == 1024 && !safe && !add && !remainder && !progress);
    BN_zero(prime);
    return BN_set_bit(prime, bits) && BN_sub_word(prime, calls++ % 2 ? 105 : 1397);
}
