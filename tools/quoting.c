#include "tools/quoting.h"

#include <stdio.h>
#include <string.h>

#include "tools/text.h"

void quoting_put(struct buffer *out, const char *text, const char *also)
{
    for (struct bytes rest = bytes_of_text(text); rest.size;) {
        const uint8_t *start = rest.data;
        uint32_t character = 0;
        bool plain = text_next(&rest, &character) && text_printable(character) &&
                     character != '\\' && !(character < 0x80 && strchr(also, (int)character));
        if (text_is_blank(character) && (start == (const uint8_t *)text || !rest.size))
            plain = false;
        for (const uint8_t *at = start; at < rest.data; at++) {
            char escape[8];
            (void)snprintf(escape, sizeof(escape),
                           plain         ? "%c"
                           : *at == '\\' ? "\\%c"
                                         : "\\%03o",
                           *at);
            put_raw(out, escape, strlen(escape));
        }
    }
}

static bool is_octal(char digit, char highest)
{
    return digit >= '0' && digit <= highest;
}

bool quoting_undo(char *text)
{
    char *out = text;
    for (const char *at = text; *at; at++) {
        if (at[0] == '\\' && is_octal(at[1], '3') && is_octal(at[2], '7') && is_octal(at[3], '7')) {
            *out = (char)((at[1] - '0') << 6 | (at[2] - '0') << 3 | (at[3] - '0'));
            if (!*out++)
                return false;
            at += 3;
        } else {
            at += at[0] == '\\' && at[1] == '\\';
            *out++ = *at;
        }
    }
    *out = '\0';
    return true;
}
