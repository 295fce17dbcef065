/*
 * The paper's data revocation service. Whoever publishes an object records that it may be served,
 * and can later revoke that. Any provider can look the status up; nobody else can change it.
 *
 *     cc revocation_service.c $(pkg-config --cflags --libs krac) -o revocation_service
 */
#include <stdio.h>
#include <string.h>

#include <krac.h>

static krac_status set_status(krac *network, const char *object, const char *status)
{
    return krac_put(network, object, status, strlen(status), KRAC_ZKP | KRAC_PUBLIC);
}

static krac_status print_status(krac *network, const char *object)
{
    void *value = NULL;
    size_t size = 0;
    krac_status result = krac_get(network, object, &value, &size);
    if (result == KRAC_OK)
        puts(strcmp(value, "active") == 0 ? "active" : "revoked");
    krac_free(value);
    return result;
}

int main(int argc, char **argv)
{
    const char *verb = argc == 3 ? argv[1] : "";
    int checks = strcmp(verb, "check") == 0;
    int publishes = strcmp(verb, "publish") == 0;
    if (!checks && !publishes && strcmp(verb, "revoke") != 0) {
        (void)fputs("usage: revocation_service publish|revoke|check OBJECT\n", stderr);
        return 2;
    }
    krac *network = NULL;
    krac_status result = krac_open(&network, NULL);
    if (result == KRAC_OK)
        result = checks ? print_status(network, argv[2])
                        : set_status(network, argv[2], publishes ? "active" : "revoked");
    if (result != KRAC_OK)
        (void)fprintf(stderr, "%s\n", krac_message());
    krac_close(network);
    return result != KRAC_OK;
}
