/* setfacl --restore. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dht/disk.h"
#include "fs/attributes.h"
#include "fs/names.h"
#include "tools/facl/acl_change.h"
#include "tools/facl/acl_dump.h"
#include "tools/facl/acl_names.h"
#include "tools/facl/operands.h"
#include "tools/mount_point.h"
#include "tools/output.h"
#include "tools/saved_text.h"
#include "tools/text.h"
#include "tools/walk.h"

static enum status refuse_symlink(const char *path, struct error *error)
{
    return fail(error, STATUS_DENIED,
                "%s: it leads through a symlink, which any writer could have planted; name the "
                "target in the file instead",
                path);
}

/* Whether some leading part of the path is a symlink that lies on a kracfs mount. */
static bool crosses_shared_symlink(const char *path)
{
    char part[PATH_MAX] = "";
    char resolved[PATH_MAX];
    for (size_t end = 1; end < sizeof(part) && path[end - 1]; end++) {
        if (path[end] && path[end] != '/')
            continue;
        memcpy(part, path, end);
        part[end] = '\0';
        struct stat found;
        if (lstat(part, &found) != 0 || !S_ISLNK(found.st_mode))
            continue;
        char *slash = strrchr(part, '/');
        if (slash)
            slash[1] = '\0';
        bool is_top = false;
        if (!realpath(slash ? part : ".", resolved) || mount_point_covers(resolved, &is_top))
            return true;
    }
    return false;
}

static enum status open_path(struct place *place, const struct workspace *workspace,
                             const char *path, struct error *error)
{
    char absolute[PATH_MAX];
    struct stat found;
    if (lstat(path, &found) != 0) {
        int cause = errno;
        bool is_rooted =
            disk_path(absolute, "", path, error) == STATUS_OK && lstat(absolute, &found) == 0;
        return fail(error, cause == ENOENT ? STATUS_NOT_FOUND : STATUS_IO, "%s: %s%s", path,
                    strerror(cause),
                    is_rooted ? "; run this in /, or save the ACLs with 'getfacl -p'" : "");
    }
    if (crosses_shared_symlink(path))
        return refuse_symlink(path, error);
    return place_open(place, workspace, path, error);
}

static enum status open_below(struct place *place, const struct workspace *workspace,
                              const struct place *base, const char *path, struct error *error)
{
    *place = (struct place){.label = path,
                            .inode = inode_ref(base->inode),
                            .parent = base->parent ? inode_ref(base->parent) : NULL,
                            .read_only = base->read_only};
    for (const char *rest = path; *rest;) {
        char name[NAME_SIZE_MAX + 1] = "";
        size_t length = strcspn(rest, "/");
        if (length > NAME_SIZE_MAX)
            return workspace_fail(workspace, STATUS_NAME_TOO_LONG, path, error);
        memcpy(name, rest, length);
        if (path[0] == '/' || strcmp(name, "..") == 0)
            return fail(error, STATUS_DENIED, "%s: it is not below %s", path, base->label);
        rest += length + (rest[length] == '/');
        if (!length || strcmp(name, ".") == 0)
            continue;
        inode_drop(&place->parent);
        place->parent = place->inode;
        place->inode = NULL;
        uint64_t life_ms = 0;
        enum status status = S_ISDIR(place->parent->key.type)
                                 ? names_lookup(place->parent, name, &place->inode, &life_ms)
                                 : STATUS_NOT_DIRECTORY;
        if (status != STATUS_OK)
            return workspace_fail(workspace, status, path, error);
        if (S_ISLNK(place->inode->key.type))
            return refuse_symlink(path, error);
    }
    return STATUS_OK;
}

static enum status open_named(struct place *place, const struct workspace *workspace,
                              const struct place *base, const char *path, struct error *error)
{
    place_free(place);
    return base ? open_below(place, workspace, base, path, error)
                : open_path(place, workspace, path, error);
}

/* Spaces around a name are an editor's, unless a file has them. */
static enum status open_block(struct place *place, const struct workspace *workspace,
                              const struct place *base, const struct dump_block *block,
                              struct error *error)
{
    if (strcmp(block->path, block->padded_path) != 0 &&
        open_named(place, workspace, base, block->padded_path, error) == STATUS_OK) {
        struct place trimmed CLEANUP(place_free) = {0};
        if (open_named(&trimmed, workspace, base, block->path, error) != STATUS_OK)
            return STATUS_OK;
        return fail(error, STATUS_EXISTS,
                    "line %zu could mean '%s' or '%s'; take the spaces out, or write each as \\040",
                    block->line, block->path, block->padded_path);
    }
    return open_named(place, workspace, base, block->path, error);
}

/* As with chown(2), only root gives a file away, and others choose among their own groups. */
static void choose_ids(struct spec_header *header, const struct dump_block *block,
                       const struct policy *policy, const struct workspace *workspace)
{
    const struct fs *fs = workspace->fs;
    struct error ignored;
    struct grantee owner = {.kind = GRANTEE_LOCAL_USER, .local_id = fs->uid};
    bool has_owner = block->owner && acl_name_read(&owner, false, block->owner,
                                                   &workspace->contacts, &ignored) == STATUS_OK;
    uint32_t id = grantee_id(&owner, &workspace->contacts);
    struct stat shown;
    policy_describe_owner(fs, policy, &shown);
    bool keeps_owner =
        !has_owner || (policy_is_mine(fs, policy) && id == shown.st_uid) ||
        (!policy_is_mine(fs, policy) && public_key_equal(&owner.key, &policy->owner));
    bool may_choose =
        policy_is_mine(fs, policy) && (keeps_owner || id == fs->uid || !grantee_gets_keys(&owner));
    header->has_uid = !keeps_owner && may_choose && fs->uid == 0;
    header->uid = id == fs->uid ? LOCAL_ID_MOUNTER : id;
    if (!keeps_owner && !header->has_uid) {
        output_note("%s: it is no longer owned by %s, and keeps its owner", block->path,
                    block->owner);
        header->special &= (uint16_t) ~(S_ISUID | (S_ISDIR(policy->type) ? 0 : S_ISGID));
    }
    header->has_gid = may_choose && block->group && acl_name_local_id(&id, true, block->group) &&
                      id != shown.st_gid && (fs->uid == 0 || id == fs->gid || group_member(id));
    header->gid = id == fs->gid ? LOCAL_ID_MOUNTER : id;
}

static enum status restore_block(struct acl_change *change, const struct place *base,
                                 struct dump_block *block, struct error *error)
{
    const struct workspace *workspace = change->command.workspace;
    struct place place CLEANUP(place_free) = {0};
    TRY(open_block(&place, workspace, base, block, error));
    struct policy policy CLEANUP(policy_free);
    enum status status = place_policy(place.inode, &policy);
    if (status != STATUS_OK)
        return workspace_fail(workspace, status, place.label, error);
    if (place.parent && !walk_belongs(place.parent, place.inode))
        return fail(error, STATUS_DENIED, "%s: it does not belong to this directory", place.label);
    choose_ids(&block->spec.header, block, &policy, workspace);
    return acl_change_run(change, &block->spec, &place, error);
}

enum status acl_change_restore(struct acl_change *change, const char *dump_path, const char *base,
                               struct error *error)
{
    const struct workspace *workspace = change->command.workspace;
    struct buffer text CLEANUP(buffer_free) = {0};
    struct dump dump CLEANUP(dump_free) = {0};
    struct place top CLEANUP(place_free) = {0};
    TRY(saved_text_read(&text, dump_path, error));
    TRY(dump_parse(&dump, (char *)text.data, saved_text_label(dump_path), &workspace->contacts,
                   error));
    if (base)
        TRY(place_open(&top, workspace, base, error));
    bool warned = false;
    for (struct dump_block *block = dump.blocks; block < dump.blocks + dump.count; block++) {
        if (!warned)
            acl_change_warn_of_account(&block->spec);
        warned |= block->spec.account[0] != '\0';
        enum status status = restore_block(change, base ? &top : NULL, block, error);
        if (operands_must_stop(status))
            return status;
        if (status != STATUS_OK) {
            bool recoded = status == STATUS_NOT_FOUND && !text_is_utf8(block->path);
            output_note("%s%s", error->text,
                        recoded ? "; was the file saved in a code page, not UTF-8?" : "");
            change->command.result.problems++;
        }
    }
    place_refresh_mount(&top);
    return STATUS_OK;
}
