/* Serves one page, GET /metrics, from an event loop. libmicrohttpd does the HTTP. */
#pragma once

#include <uv.h>

#include "acl/codec.h"

struct endpoint;

/* Appends the page. Runs on the loop. */
typedef void endpoint_writer(void *context, struct buffer *page);

enum status endpoint_open(struct endpoint **endpoint, uv_loop_t *loop, const char *address,
                          endpoint_writer *write, void *context, struct error *error);
/* Accepts NULL. `write` is not called again, and the endpoint frees itself as the loop runs on. */
void endpoint_close(struct endpoint *endpoint);
