/* The public calls that name memory by its region and offset. */
#include "client/client.h"

int madang_locate_view(madang_client *client, const madang_view *view, madang_location *location)
{
    struct session *session = view && location ? client_owner_of(client, view->internal) : NULL;
    if (!session || session->transport->locate_view(view, location) < 0)
        return fail(-EINVAL, "the view has been released, or is not this client's");
    return 0;
}

int madang_check_view(madang_client *client, const madang_view *view)
{
    madang_location location;
    int status = madang_locate_view(client, view, &location);
    if (status < 0)
        return status;
    struct session *session = client_owner_of(client, view->internal);
    return session->transport->vouch ? session->transport->vouch(session) : 0;
}

int madang_locate_buffer(madang_client *client, const madang_buffer *buffer,
                         madang_location *location)
{
    struct session *session = buffer && location ? client_owner_of(client, buffer->internal) : NULL;
    if (!session)
        return fail(-EINVAL, "the buffer is spent, or is not this client's");
    return session->transport->locate_buffer(session, buffer, location);
}

int madang_map_region(madang_client *client, uint64_t region_id, madang_mapping *mapping)
{
    if (!mapping)
        return fail(-EINVAL, "the mapping is NULL");
    *mapping = (madang_mapping){0};
    int status = client_check(client);
    if (status < 0)
        return status;
    struct session *session = client_session(client);
    return session->transport->map_region(session, region_id, mapping);
}

void madang_unmap_region(madang_client *client, madang_mapping *mapping)
{
    if (!mapping)
        return;
    struct session *session = client_owner_of(client, mapping->internal);
    if (session)
        session->transport->unmap_region(session, mapping);
    *mapping = (madang_mapping){0};
}
