#include "fs/sharing/queue.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "fs/names.h"
#include "fs/root.h"
#include "fs/xattr.h"

/* Each tree is one extended attribute of the file. */
#define KEY_SIZE sizeof("user.0123456789abcdef")
#define STEPS_MAX 32
/* By now the change has either been made or been given up. */
#define DUE_AFTER_S 30
#define SEARCHED_AT_ONCE 256

static enum status open_queue(struct fs *fs, bool makes, struct inode **queue)
{
    return root_open_private(fs, "krac queue salt", makes, queue);
}

static void key_of(char key[KEY_SIZE], uint64_t id)
{
    (void)snprintf(key, KEY_SIZE, "user.%016" PRIx64, id);
}

/* One step of the way down to the top. The link serves if the name is not found. */
struct waypoint {
    struct link link;
    struct slot slot;
};

static void waypoint_wipe(struct waypoint *waypoint)
{
    link_wipe(&waypoint->link);
    slot_wipe(&waypoint->slot);
}

static enum status put_waypoint(struct buffer *out, struct inode *inode, const char *name)
{
    struct waypoint waypoint CLEANUP(waypoint_wipe) = {.link.index = inode->key.index};
    enum status status = root_link_of(inode, &waypoint.link);
    TRY(is_condition(status) ? STATUS_OK : status);
    inode_describe(inode, &waypoint.slot);
    put_fixed(out, waypoint.link);
    put_bytes(out, bytes_of_text(name ? name : waypoint.slot.name));
    return STATUS_OK;
}

enum status queue_add(struct queued *queued, struct inode *directory, const char *name,
                      struct inode *top)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    put_u8(&body, FORMAT_VERSION);
    put_u64(&body, (uint64_t)time_now().tv_sec);
    put_u64(&body, queued->acl_version);
    put_u8(&body, queued->top_exposed);
    put_u8(&body, queued->below_exposed);
    struct lineage lineage CLEANUP(lineage_free);
    TRY(lineage_of(&lineage, directory, STEPS_MAX - 1));
    for (size_t i = lineage.count; i-- > 0;)
        TRY(put_waypoint(&body, lineage.inodes[i], NULL));
    TRY(put_waypoint(&body, top, name));
    TRY(buffer_status(&body));

    struct inode *queue CLEANUP(inode_drop) = NULL;
    TRY(open_queue(top->fs, true, &queue));
    char key[KEY_SIZE];
    key_of(key, queued->id = random_u64() | 1);
    struct bytes value = buffer_bytes(&body);
    enum status status = xattr_set(queue, key, &value, 0);
    unsigned count = 0;
    bool is_full =
        status == STATUS_NO_SPACE && queue_count(top->fs, &count) == STATUS_OK && count > 1;
    return is_full ? STATUS_QUEUE_FULL : status;
}

static enum status remove_key(struct inode *queue, const char *key)
{
    enum status status = xattr_set(queue, key, NULL, 0);
    return status == STATUS_NO_ATTRIBUTE ? STATUS_OK : status;
}

enum status queue_remove(struct fs *fs, uint64_t id)
{
    struct inode *queue CLEANUP(inode_drop) = NULL;
    TRY(open_queue(fs, false, &queue));
    char key[KEY_SIZE];
    key_of(key, id);
    return remove_key(queue, key);
}

/* Oldest first, each with a terminator. */
static enum status list_keys(struct fs *fs, struct inode **queue, struct buffer *keys)
{
    enum status status = open_queue(fs, false, queue);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK : status;
    return xattr_list(*queue, keys);
}

enum status queue_count(struct fs *fs, unsigned *count)
{
    struct inode *queue CLEANUP(inode_drop) = NULL;
    struct buffer keys CLEANUP(buffer_free) = {0};
    TRY(list_keys(fs, &queue, &keys));
    *count = (unsigned)(keys.size / KEY_SIZE);
    return STATUS_OK;
}

/* The name may have changed since. */
static enum status find_slot(struct inode *directory, struct waypoint *waypoint)
{
    struct slot slot CLEANUP(slot_wipe);
    enum status status = names_find(directory, waypoint->slot.name, false, &slot);
    TRY(status == STATUS_NOT_FOUND ? STATUS_OK : status);
    if (status == STATUS_OK && hash_equal(&slot.index, &waypoint->link.index)) {
        waypoint->slot = slot;
        return STATUS_OK;
    }
    struct slot_list list CLEANUP(slot_list_free);
    TRY(slot_list_init(&list, SEARCHED_AT_ONCE));
    for (uint64_t from = 0; from < DIRECTORY_END; from = slot_list_next(&list)) {
        TRY(names_list(directory, from, &list, NULL));
        for (size_t i = 0; i < list.count; i++) {
            if (hash_equal(&list.slots[i].slot.index, &waypoint->link.index)) {
                waypoint->slot = list.slots[i].slot;
                return STATUS_OK;
            }
        }
    }
    return STATUS_NOT_FOUND;
}

/* A queued tree, found again. */
struct trail {
    struct queued queued;
    uint64_t queued_s;
    struct inode *inodes[STEPS_MAX]; /* NULL where the way is lost */
    size_t count;
    struct inode *parent; /* of the last one, if it was found there */
    enum status lost;     /* why the last one is NULL, if it is */
    struct buffer path;
};

static void trail_free(struct trail *trail)
{
    while (trail->count)
        inode_drop(&trail->inodes[--trail->count]);
    buffer_free(&trail->path);
}

static enum status take_step(struct trail *trail, struct fs *fs, struct waypoint *waypoint)
{
    struct inode *directory = trail->count ? trail->inodes[trail->count - 1] : NULL;
    struct inode **inode = &trail->inodes[trail->count++];
    enum status status = directory ? find_slot(directory, waypoint) : STATUS_NOT_FOUND;
    trail->parent = status == STATUS_OK ? directory : NULL;
    if (status == STATUS_OK &&
        (status = inode_of_slot(fs, directory, &waypoint->slot, inode)) == STATUS_OK)
        inode_place(*inode, directory, &waypoint->slot);
    else if (is_condition(status) || status == STATUS_NOT_DIRECTORY)
        status = root_open(fs, &waypoint->link, inode);
    trail->lost = status;
    if (trail->path.size)
        put_u8(&trail->path, '/');
    put_raw(&trail->path, waypoint->slot.name, strlen(waypoint->slot.name));
    return is_condition(status) ? STATUS_OK : status;
}

static enum status follow(struct trail *trail, struct fs *fs, struct bytes body)
{
    struct reader in = reader_of(body);
    get_version(&in);
    trail->queued_s = get_u64(&in);
    trail->queued.acl_version = get_u64(&in);
    trail->queued.top_exposed = get_bool(&in);
    trail->queued.below_exposed = get_bool(&in);
    do {
        struct waypoint waypoint CLEANUP(waypoint_wipe) = {0};
        get_fixed(&in, waypoint.link);
        struct bytes name = get_bytes(&in, NAME_SIZE_MAX);
        if (!reader_require(&in, trail->count < STEPS_MAX))
            return in.status;
        if (name.size)
            memcpy(waypoint.slot.name, name.data, name.size);
        TRY(take_step(trail, fs, &waypoint));
    } while (in.left);
    if (!trail->path.size)
        put_u8(&trail->path, '.');
    put_u8(&trail->path, 0);
    return buffer_status(&trail->path);
}

static enum status is_due(const struct trail *trail, struct inode *top, bool *due)
{
    LOCK_INODE(top);
    enum status status = state_reload(top);
    TRY(is_condition(status) ? STATUS_OK : status);
    /* A clock that was set back makes it due as well. */
    *due = state_acl_version(top) != trail->queued.acl_version ||
           (uint64_t)time_now().tv_sec - trail->queued_s > DUE_AFTER_S;
    return STATUS_OK;
}

static enum status drain_one(struct inode *queue, const char *key, struct sweep_plan plan,
                             struct sweep_result *result, bool *done)
{
    struct buffer body CLEANUP(buffer_free) = {.secret = true};
    struct trail trail CLEANUP(trail_free) = {0};
    enum status status = xattr_get(queue, key, &body);
    *done = status == STATUS_NO_ATTRIBUTE;
    if (status != STATUS_OK)
        return *done ? STATUS_OK : status;
    TRY(follow(&trail, queue->fs, buffer_bytes(&body)));
    struct inode *top = trail.inodes[trail.count - 1];
    *done = !top;
    if (!top && trail.lost != STATUS_DELETED && plan.listener.problem) {
        result->problems++;
        plan.listener.problem(plan.listener.context, (char *)trail.path.data,
                              status_text(trail.lost));
    }
    if (top)
        TRY(is_due(&trail, top, done));
    plan.top_exposed = trail.queued.top_exposed;
    plan.below = trail.queued.below_exposed ? REACH_SHRINKS : REACH_GROWS;
    result->disturbed = false;
    if (top && *done)
        TRY(sweep_run(trail.parent, top, (char *)trail.path.data, &plan, result));
    *done &= !result->disturbed;
    return *done ? remove_key(queue, key) : STATUS_OK;
}

enum status queue_drain(struct fs *fs, const struct sweep_listener *listener,
                        struct sweep_result *result, unsigned *waiting)
{
    struct inode *queue CLEANUP(inode_drop) = NULL;
    struct buffer keys CLEANUP(buffer_free) = {0};
    *waiting = 0;
    fs_distrust(fs);
    TRY(list_keys(fs, &queue, &keys));
    for (size_t at = 0; at < keys.size; at += strlen((char *)keys.data + at) + 1) {
        bool done = false;
        fs_distrust(fs);
        enum status status = drain_one(queue, (char *)keys.data + at,
                                       (struct sweep_plan){.listener = *listener}, result, &done);
        TRY(is_condition(status) ? STATUS_OK : status);
        *waiting += !done;
    }
    return STATUS_OK;
}
