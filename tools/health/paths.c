#include "tools/health/paths.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "tools/text.h"

void print_path(const char *path)
{
    struct buffer escaped CLEANUP(buffer_free) = {0};
    text_escape(&escaped, path);
    if (escaped.size)
        (void)fwrite(escaped.data, 1, escaped.size, stdout);
}

static bool is_utf8(const char *text)
{
    uint32_t character = 0;
    for (struct bytes rest = bytes_of_text(text); rest.size;)
        if (!text_next(&rest, &character))
            return false;
    return true;
}

json_t *json_of_path(const char *path)
{
    if (is_utf8(path))
        return json_string(path);
    struct buffer escaped CLEANUP(buffer_free) = {0};
    text_escape(&escaped, path);
    return escaped.failed ? NULL : json_stringn((const char *)escaped.data, escaped.size);
}

json_t *json_of_odd_path(const char *path)
{
    struct buffer hex CLEANUP(buffer_free) = {0};
    size_t length = strlen(path);
    if (is_utf8(path) || !buffer_extend(&hex, 2 * length + 1))
        return NULL;
    return json_string(sodium_bin2hex((char *)hex.data, hex.size, (const uint8_t *)path, length));
}
