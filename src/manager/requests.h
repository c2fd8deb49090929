/* What each request means, and who may make it. */
#ifndef MADANG_MANAGER_REQUESTS_H
#define MADANG_MANAGER_REQUESTS_H

#include "manager/service.h"

/* Takes the request of a caller in the ready list, and answers it now or starts an operation. */
void request_serve(struct manager *manager, struct caller *caller);

/* Each of these answers one kind of request, for a caller who may make it. */
typedef void request_handler(struct manager *manager, struct caller *caller,
                             const struct wire_request *request);

/* region_requests.c */
request_handler request_allocate, request_free, request_access, request_pools, request_check;
/* application_requests.c */
request_handler request_attach, request_list, request_flush, request_drop;

#endif
