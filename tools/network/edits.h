/* The commands of 'krac net' that change the roster. */
#pragma once

#include "tools/network/change.h"

enum {
    OPTION_REPLICAS = OPTION_CHANGE_OWN,
    OPTION_NONE,
};

enum status net_add(const struct arguments *arguments, struct error *error);
enum status net_remove(const struct arguments *arguments, struct error *error);
enum status net_address(const struct arguments *arguments, struct error *error);
enum status net_set(const struct arguments *arguments, struct error *error);
enum status net_bootstrap(const struct arguments *arguments, struct error *error);
enum status net_rotate(const struct arguments *arguments, struct error *error);
enum status net_resume(const struct arguments *arguments, struct error *error);
