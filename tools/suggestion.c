#include "tools/suggestion.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "acl/status.h"
#include "tools/text.h"

/* By word, so that a new command or option that has one in its name is covered too. */
static const char *const destructive_words[] = {
    "delete", "discard", "drop", "force", "forget",  "move",    "none",
    "public", "purge",   "put",  "rekey", "remove",  "replace", "restore",
    "revoke", "rotate",  "set",  "skip",  "without",
};

static bool is_destructive(const char *name)
{
    for (size_t length = 0; *name; name += length + strspn(name + length, " -")) {
        length = strcspn(name, " -");
        for (size_t i = 0; i < COUNT(destructive_words); i++)
            if (strlen(destructive_words[i]) == length &&
                strncmp(destructive_words[i], name, length) == 0)
                return true;
    }
    return false;
}

void suggestion_weigh(struct suggestion *suggestion, const char *candidate, size_t distance)
{
    if (distance > SUGGESTION_DISTANCE_MAX)
        return;
    bool harmless = !is_destructive(candidate);
    size_t closeness = 2 * (SUGGESTION_DISTANCE_MAX + 1 - distance) + harmless; /* wins a tie */
    if (closeness <= suggestion->closeness)
        return;
    suggestion->closeness = closeness;
    (void)snprintf(suggestion->text, sizeof(suggestion->text), "%s", harmless ? candidate : "");
}

void suggestion_settle(struct suggestion *suggestion, const char *meant)
{
    suggestion->closeness = SIZE_MAX;
    (void)snprintf(suggestion->text, sizeof(suggestion->text), "%s", meant);
}
