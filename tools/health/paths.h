/* Paths in reports. A name may hold any byte. */
#pragma once

#include <jansson.h>

/* To standard output, with whatever a terminal could act on spelled \xNN. */
void print_path(const char *path);
/* The path itself if it is UTF-8, and else as print_path() spells it. NULL if memory ran out. */
json_t *json_of_path(const char *path);
/* Its exact bytes in hexadecimal; NULL if it is UTF-8. */
json_t *json_of_odd_path(const char *path);
