#include "dht/health/shared_library.h"

#include <dlfcn.h>
#include <string.h>

enum status shared_library_load(void *table, const char *file, const struct import *imports,
                                size_t count, struct error *error)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
    if (!library)
        return fail(error, STATUS_UNSUPPORTED, "cannot load %s; install it (%s)", file, dlerror());
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count && status == STATUS_OK; i++) {
        void *function = dlsym(library, imports[i].name);
        memcpy((char *)table + imports[i].offset, &function, sizeof(function));
        if (!function)
            status =
                fail(error, STATUS_UNSUPPORTED, "%s lacks %s; upgrade it", file, imports[i].name);
    }
    (void)dlclose(library);
    return status;
}
