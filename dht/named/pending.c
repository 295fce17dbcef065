/* Refuses named entries until their protocol is in place. */
#include "dht/client/operation.h"
#include "dht/named/holder.h"

enum status named_serve(const struct named_holder *holder, struct bytes request,
                        struct buffer *reply)
{
    (void)holder;
    (void)request;
    (void)reply;
    return STATUS_UNSUPPORTED;
}

void named_start(struct operation *operation)
{
    operation_finish(operation, STATUS_UNSUPPORTED);
}
