#include "fs/fuse/mount.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fs/attributes.h"
#include "fs/fuse/driver.h"
#include "fs/sharing/drainer.h"

#define FUSE_DEVICE "/dev/fuse"
#define BACKGROUND_REQUESTS_MAX (THREADS_MAX / 4)
#define IDLE_THREADS_MAX 64
#define STOP_POLL_MS 10

enum status mount_check_device(struct error *error)
{
    int device = open(FUSE_DEVICE, O_RDWR | O_CLOEXEC);
    if (device >= 0) {
        close(device);
        return STATUS_OK;
    }
    if (errno == EACCES || errno == EPERM)
        return fail(error, STATUS_DENIED,
                    FUSE_DEVICE
                    " may not be opened by this user; as root run 'chmod 666 " FUSE_DEVICE
                    "', or give the container --device " FUSE_DEVICE);
    return fail(
        error, STATUS_IO,
        FUSE_DEVICE
        " is missing; as root run 'modprobe fuse', or give the container --device " FUSE_DEVICE);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    /* The umask applies only without a default ACL, which is for this filesystem to tell. */
    connection->want |= connection->capable & (FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK);
    /* The kernel's writeback cache would override a remote writer's size. It clears setuid bits
     * itself. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_SPLICE_READ);
    /* Or the parts of one O_DIRECT write would race, and be appended in any order. */
    connection->want &= ~(unsigned)FUSE_CAP_ASYNC_DIO;
    /* libfuse has already cut this to its buffer, and does not check it again. */
    if (connection->max_write > MIB)
        connection->max_write = MIB;
    connection->max_background = BACKGROUND_REQUESTS_MAX;
    connection->time_gran = 1;
}

static void on_changed(void *context, struct inode *inode)
{
    struct driver *driver = context;
    pthread_mutex_lock(&driver->lock);
    if (driver->notifier)
        notifier_post(driver->notifier, inode->id);
    pthread_mutex_unlock(&driver->lock);
}

/* libfuse reports through this while mounting, so that the failure can be one line of ours. */
static char libfuse_complaint[256];

__attribute__((format(printf, 2, 0))) static void
keep_complaint(enum fuse_log_level level, const char *format, va_list arguments)
{
    (void)level;
    (void)vsnprintf(libfuse_complaint, sizeof(libfuse_complaint), format, arguments);
    libfuse_complaint[strcspn(libfuse_complaint, "\n")] = '\0';
}

struct mount_source mount_source_of(const struct hash *network)
{
    struct mount_source source;
    struct reader in = reader_of(BYTES_OF(*network));
    (void)snprintf(source.text, sizeof(source.text), "kracfs:%08x", get_u32(&in));
    return source;
}

static struct fuse_session *session_new(struct driver *driver, const struct mount_options *options)
{
    struct fuse_lowlevel_ops operations = {.init = on_init};
    attribute_handlers(&operations);
    control_handlers(&operations);
    file_handlers(&operations);
    listing_handlers(&operations);
    lock_handlers(&operations);
    name_handlers(&operations);

    char program[] = "krac";
    char text[128];
    (void)snprintf(text, sizeof(text),
                   "-ofsname=%s,subtype=kracfs,default_permissions,noatime%s%s%s",
                   mount_source_of(session_network(driver->fs->session)).text,
                   options->allow_other ? ",allow_other" : "", options->read_only ? ",ro" : "",
                   options->no_exec ? ",noexec" : "");
    char *words[] = {program, text, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(2, words);
    struct fuse_session *session =
        fuse_session_new(&arguments, &operations, sizeof(operations), driver);
    fuse_opt_free_args(&arguments);
    return session;
}

static enum status attach(struct fuse_session *session, const struct mount_options *options,
                          struct error *error)
{
    fuse_set_log_func(keep_complaint);
    int result = fuse_session_mount(session, options->path);
    fuse_set_log_func(NULL);
    if (result == 0)
        return STATUS_OK;
    const char *cure = options->allow_other && getuid() != 0
                           ? "allow_other needs the line user_allow_other in /etc/fuse.conf"
                           : "install fuse3, and in a container allow mounts (--cap-add SYS_ADMIN)";
    return fail(error, STATUS_IO, "cannot mount %s: %s; %s", options->path,
                libfuse_complaint[0] ? libfuse_complaint : "fusermount3 refused", cure);
}

static enum status loop(struct fuse_session *session, struct error *error)
{
    struct fuse_loop_config *config = fuse_loop_cfg_create();
    if (!config)
        return fail(error, STATUS_NO_MEMORY, "%s", status_text(STATUS_NO_MEMORY));
    fuse_loop_cfg_set_max_threads(config, THREADS_MAX);
    fuse_loop_cfg_set_idle_threads(config, IDLE_THREADS_MAX);
    int result = fuse_session_loop_mt(session, config);
    fuse_loop_cfg_destroy(config);
    /* A positive result is the signal that asked for the unmount. */
    return result >= 0
               ? STATUS_OK
               : fail(error, STATUS_IO, "lost the kernel's FUSE connection: %s", strerror(-result));
}

static void serve_one_request(struct fuse_session *session)
{
    struct fuse_buf request = {0};
    struct pollfd device = {.fd = fuse_session_fd(session), .events = POLLIN};
    fuse_session_reset(session);
    if (poll(&device, 1, STOP_POLL_MS) > 0 && fuse_session_receive_buf(session, &request) > 0) {
        fuse_session_exit(session); /* so that nothing waits for a lock */
        fuse_session_process_buf(session, &request);
    }
    free(request.mem);
}

/* Before the device is closed. A notification may be waiting on a read that is yet to be served. */
static void stop_notifying(struct driver *driver)
{
    pthread_mutex_lock(&driver->lock);
    struct notifier *notifier = driver->notifier;
    driver->notifier = NULL;
    pthread_mutex_unlock(&driver->lock);
    while (!notifier_try_stop(notifier))
        serve_one_request(driver->session);
}

/* An unmount or a signal ends the waiting, as the loop waits for every request's thread. */
static bool is_serving(void *session)
{
    return !fuse_session_exited(session);
}

static enum status serve(struct driver *driver, struct fuse_session *session,
                         const struct mount_options *options, struct error *error)
{
    if (notifier_start(&driver->notifier, session) != STATUS_OK)
        return fail(error, STATUS_NO_MEMORY, "cannot start a thread; free some memory");
    enum status status = attach(session, options, error);
    bool is_mounted = status == STATUS_OK;
    if (is_mounted && (keeper_start(driver) != STATUS_OK ||
                       (!options->read_only && drainer_start(driver->fs) != STATUS_OK)))
        status = fail(error, STATUS_NO_MEMORY, "cannot start a thread; free some memory");
    if (status == STATUS_OK) {
        session_set_hard(driver->fs->session, options->hard ? is_serving : NULL, session);
        options->ready(options->context);
        status = loop(session, error);
        session_set_hard(driver->fs->session, NULL, NULL);
    }
    stop_notifying(driver);
    if (is_mounted)
        fuse_session_unmount(session);
    keeper_stop(driver);
    return status;
}

static enum status note_first_answers(struct driver *driver, struct inode *root)
{
    uint64_t life_ms = 0;
    TRY(attributes_get(root, &driver->last_root_stat, &life_ms));
    return fs_space(driver->fs, &root->key.index, &driver->last_space);
}

enum status mount_serve(struct inode *root, const struct mount_options *options,
                        struct error *error)
{
    /* Static, as background commits may announce a change until the filesystem is closed. */
    static struct driver driver = {.lock = PTHREAD_MUTEX_INITIALIZER};
    driver.fs = root->fs;
    driver.read_only = options->read_only;
    driver.is_hard = options->hard;
    root->fs->driver = &driver;
    root->fs->changed = on_changed;

    enum status status = inode_make_root(root);
    if (status == STATUS_OK && options->hard)
        status = note_first_answers(&driver, root);
    if (status != STATUS_OK)
        return fail(error, status, "cannot mount %s: %s", options->path, status_text(status));
    struct fuse_session *session = session_new(&driver, options);
    if (!session || fuse_set_signal_handlers(session)) {
        if (session)
            fuse_session_destroy(session);
        return fail(error, STATUS_IO,
                    "cannot start a FUSE session; check the installation of libfuse3");
    }
    driver.session = session;
    status = serve(&driver, session, options, error);
    fuse_remove_signal_handlers(session);
    fuse_session_destroy(session);
    handles_close(&driver);
    return status;
}
