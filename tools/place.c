#include "tools/place.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "dht/disk.h"
#include "fs/control.h"
#include "fs/names.h"
#include "fs/set_id.h"
#include "tools/link_token.h"
#include "tools/mount_point.h"
#include "tools/token.h"

static void location_wipe(struct control_location *location)
{
    link_wipe(&location->link);
}

/* The directory above `path`, which is absolute. NULL if memory ran out. */
static char *directory_above(const char *path)
{
    size_t length = (size_t)(strrchr(path, '/') - path);
    return strndup(path, length ? length : 1);
}

static enum status locate(struct control_location *location, const char *directory,
                          const struct place *place, const struct workspace *workspace,
                          struct error *error)
{
    int fd CLEANUP(disk_close) = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || ioctl(fd, CONTROL_LOCATE, location) != 0) {
        if (errno == EPERM)
            return fail(error, STATUS_DENIED, "%s: another user mounted it; run this as that user",
                        place->label);
        return fail(error, STATUS_IO, "%s: %s%s", place->label, strerror(errno),
                    errno == EIO ? "; too few peers may be answering, so check them" : "");
    }
    if (memcmp(location->magic, CONTROL_MAGIC, sizeof(location->magic)) != 0)
        return fail(error, STATUS_IO, "%s: another release of krac mounted it; mount it again",
                    place->label);
    if (!hash_equal(&location->network, session_network(workspace->fs->session)) ||
        !public_key_equal(&location->user, &workspace->user.identity.signer.public_key))
        return fail(
            error, STATUS_DENIED,
            "%s: it is mounted with another identity or network; set KRAC_HOME as for the mount",
            place->label);
    return STATUS_OK;
}

/* Down from the top of the mount, since who can reach an entry depends on all above it. */
static enum status walk(struct place *place, struct fs *fs, const struct link *top,
                        const char *path)
{
    TRY(root_open(fs, top, &place->inode));
    for (path += strspn(path, "/"); *path; path += strspn(path, "/")) {
        char name[NAME_SIZE_MAX + 1] = "";
        size_t length = strcspn(path, "/");
        if (length > NAME_SIZE_MAX)
            return STATUS_NAME_TOO_LONG;
        memcpy(name, path, length);
        path += length;
        struct lineage before = place->above; /* keeps the ancestors until they are held anew */
        enum status status = lineage_of(&place->above, place->inode, ANCESTORS_MAX);
        lineage_free(&before);
        TRY(status);
        place->parent = place->inode;
        inode_drop(&place->inode);
        TRY(names_lookup(place->parent, name, &place->inode, &(uint64_t){0}));
    }
    return STATUS_OK;
}

static enum status open_resolved(struct place *place, const struct workspace *workspace,
                                 struct error *error)
{
    size_t top_length = mount_point_top_length(place->path);
    if (!top_length)
        return fail(
            error, STATUS_NOT_FOUND,
            "%s is not on a kracfs mount; give a path below a directory that 'krac mount' mounted",
            place->label);
    struct control_location location CLEANUP(location_wipe) = {0};
    char *top = strndup(place->path, top_length);
    enum status status = top ? locate(&location, top, place, workspace, error) : STATUS_NO_MEMORY;
    free(top);
    TRY(status);
    place->read_only = location.is_read_only;
    status = walk(place, workspace->fs, &location.link, place->path + top_length);
    return status == STATUS_OK ? STATUS_OK : workspace_fail(workspace, status, place->label, error);
}

/* A file on a mount stands for itself, whatever it holds. */
static bool holds_link(const char *path)
{
    struct stat status;
    struct link_token token CLEANUP(link_token_wipe) = {0};
    struct error ignored;
    return !mount_point_top_length(path) && stat(path, &status) == 0 && S_ISREG(status.st_mode) &&
           link_token_read(&token, path, &ignored) == STATUS_OK;
}

enum status place_open(struct place *place, const struct workspace *workspace, const char *operand,
                       struct error *error)
{
    *place = (struct place){.label = operand, .path = realpath(operand, NULL)};
    int cause = errno;
    if (place->path && !holds_link(place->path))
        return open_resolved(place, workspace, error);
    bool is_file = place->path != NULL;
    free(place->path);
    place->path = NULL;
    if (!is_file && strcmp(operand, "-") != 0 &&
        (strchr(operand, '/') || !token_appears_in(operand)))
        return fail(error, STATUS_NOT_FOUND, "%s: %s", operand, strerror(cause));
    place->label = "the link";
    struct link_token token CLEANUP(link_token_wipe);
    TRY(link_token_read(&token, operand, error));
    return link_token_open(&place->inode, workspace, &token, error);
}

void place_free(struct place *place)
{
    free(place->path);
    inode_drop(&place->inode);
    lineage_free(&place->above);
    *place = (struct place){0};
}

enum status place_policy(struct inode *inode, struct policy *policy)
{
    *policy = (struct policy){0};
    LOCK_INODE(inode);
    TRY(state_refresh(inode));
    const struct acl *acl = inode->state->acl;
    TRY(policy_copy(policy, &acl->policy));
    policy_chmod(policy, set_id_in_force(policy_mode(policy), &inode->state->value.attributes));
    return acl->charter.is_admin ? charter_impose(&acl->charter, policy) : STATUS_OK;
}

void place_refresh_mount(const struct place *place)
{
    if (!place->path)
        return;
    char *directory = place->parent ? directory_above(place->path) : strdup(place->path);
    int fd CLEANUP(disk_close) =
        directory ? open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    free(directory);
    struct statx fresh;
    if (fd >= 0 && ioctl(fd, CONTROL_DISTRUST) == 0)
        (void)statx(AT_FDCWD, place->path, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &fresh);
}
