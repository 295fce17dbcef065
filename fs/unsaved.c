#include "fs/unsaved.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "acl/numbers.h"
#include "dht/disk.h"

#define FOLDER "unsaved"
#define ID_DIGITS 16
/* Beyond these, nothing more is kept, and the log says so. */
#define FILES_MAX 10000
#define TOTAL_SIZE_MAX (UINT64_C(4096) * MIB)
#define CHUNK_SIZE_MAX (2 * LEAF_SIZE)
#define END_NUMBER UINT64_MAX

/* A file of sealed chunks. Each is bound to its place, so none can be moved or left out. */
struct chunks {
    FILE *stream;
    struct secret key;
    uint64_t count;
};

static void chunks_close(struct chunks *chunks)
{
    if (chunks->stream)
        (void)fclose(chunks->stream);
    secret_wipe(&chunks->key);
}

static enum status chunks_open(struct chunks *chunks, const struct unsaved_store *store, int fd,
                               const char *mode)
{
    *chunks = (struct chunks){.stream = fd < 0 ? NULL : fdopen(fd, mode)};
    enum status status = chunks->stream ? STATUS_OK : disk_status(errno);
    if (!chunks->stream)
        disk_close(&fd);
    secret_derive(&chunks->key, &store->identity->signer.seed, "krac unsaved", (struct bytes){0});
    return status;
}

/* The first chunk's random salt keys the rest. */
static void chunks_take_salt(struct chunks *chunks, const struct secret *salt)
{
    struct secret parent CLEANUP(secret_wipe) = chunks->key;
    secret_derive(&chunks->key, &parent, "krac unsaved file", BYTES_OF(*salt));
}

static enum status chunk_write(struct chunks *chunks, const struct buffer *plain)
{
    TRY(buffer_status(plain));
    struct buffer context CLEANUP(buffer_free) = {0};
    struct buffer out CLEANUP(buffer_free) = {0};
    put_u64(&context, chunks->count++);
    TRY(buffer_status(&context));
    put_u32(&out, (uint32_t)(plain->size + CIPHER_OVERHEAD));
    cipher_seal(&out, &chunks->key, buffer_bytes(&context), buffer_bytes(plain));
    TRY(buffer_status(&out));
    return fwrite(out.data, out.size, 1, chunks->stream) ? STATUS_OK : disk_status(errno);
}

static enum status chunk_read(struct chunks *chunks, struct buffer *plain)
{
    uint8_t length[sizeof(uint32_t)];
    if (!fread(length, sizeof(length), 1, chunks->stream))
        return STATUS_MALFORMED;
    struct reader in = reader_of(BYTES_OF(length));
    uint32_t size = get_u32(&in);
    struct buffer context CLEANUP(buffer_free) = {0};
    struct buffer sealed CLEANUP(buffer_free) = {0};
    put_u64(&context, chunks->count++);
    if (size > CHUNK_SIZE_MAX)
        return STATUS_MALFORMED;
    if (context.failed || !buffer_extend(&sealed, size))
        return STATUS_NO_MEMORY;
    plain->size = 0;
    return fread(sealed.data, size, 1, chunks->stream)
               ? cipher_open(plain, &chunks->key, buffer_bytes(&context), buffer_bytes(&sealed))
               : STATUS_MALFORMED;
}

static int is_id(const struct dirent *entry)
{
    return strlen(entry->d_name) == ID_DIGITS &&
           strspn(entry->d_name, "0123456789abcdef") == ID_DIGITS;
}

static void measure(const char *folder, unsigned *count, uint64_t *size)
{
    DIR *listing = opendir(folder);
    for (const struct dirent *entry; listing && (entry = readdir(listing));) {
        struct stat stat;
        if (is_id(entry) && fstatat(dirfd(listing), entry->d_name, &stat, 0) == 0) {
            ++*count;
            *size += (uint64_t)stat.st_size;
        }
    }
    if (listing)
        closedir(listing);
}

unsigned unsaved_count(const char *home)
{
    char folder[PATH_MAX];
    unsigned count = 0;
    if (disk_path(folder, home, FOLDER, &(struct error){0}) == STATUS_OK)
        measure(folder, &count, &(uint64_t){0});
    return count;
}

static void put_path(struct buffer *out, struct inode *inode)
{
    struct lineage lineage CLEANUP(lineage_free);
    struct buffer path CLEANUP(buffer_free) = {.secret = true};
    (void)lineage_of(&lineage, inode, ANCESTORS_MAX);
    for (size_t i = lineage.count; i-- > 0;) {
        struct slot slot CLEANUP(slot_wipe);
        inode_describe(lineage.inodes[i], &slot);
        if (path.size)
            put_u8(&path, '/');
        put_raw(&path, slot.name, strlen(slot.name));
    }
    size_t cut = (size_t)minus(path.size, PATH_MAX - 1);
    put_bytes(out, (struct bytes){path.data ? path.data + cut : NULL, path.size - cut});
}

static enum status write_head(struct chunks *chunks, struct inode *inode, uint64_t size,
                              enum status cause)
{
    struct secret salt;
    struct slot slot CLEANUP(slot_wipe);
    secret_random(&salt);
    inode_describe(inode, &slot);
    conflict_name(&slot);
    struct buffer head CLEANUP(buffer_free) = {.secret = true};
    put_u8(&head, FORMAT_VERSION);
    put_fixed(&head, salt);
    put_u64(&head, size);
    put_path(&head, inode);
    put_bytes(&head, bytes_of_text(slot.name));
    put_bytes(&head, bytes_of_text(status_text(cause)));
    TRY(chunk_write(chunks, &head));
    chunks_take_salt(chunks, &salt);
    return STATUS_OK;
}

static enum status write_leaf(void *chunks, uint64_t number, struct bytes data)
{
    struct buffer leaf CLEANUP(buffer_free) = {.secret = true};
    put_u64(&leaf, number);
    put_bytes(&leaf, data);
    return chunk_write(chunks, &leaf);
}

static enum status write_file(const struct unsaved_store *store, const char *path,
                              struct inode *inode, const struct editor *editor, enum status cause)
{
    struct chunks chunks CLEANUP(chunks_close);
    TRY(chunks_open(&chunks, store, open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600),
                    "w"));
    TRY(write_head(&chunks, inode, editor->size, cause));
    bool is_whole = false;
    TRY(editor_each_leaf(editor, write_leaf, &chunks, &is_whole));
    uint8_t is_partial = !is_whole;
    TRY(write_leaf(&chunks, END_NUMBER, BYTES_OF(is_partial)));
    return fflush(chunks.stream) || fsync(fileno(chunks.stream)) ? disk_status(errno) : STATUS_OK;
}

enum status unsaved_keep(const struct unsaved_store *store, struct inode *inode,
                         const struct editor *editor, enum status cause)
{
    struct error error;
    char folder[PATH_MAX];
    TRY(disk_path(folder, store->home, FOLDER, &error));
    TRY(disk_make_directories(folder, &error));
    unsigned count = 0;
    uint64_t size = 0;
    measure(folder, &count, &size);
    if (count >= FILES_MAX || size >= TOTAL_SIZE_MAX)
        return STATUS_TOO_LARGE;
    char name[ID_DIGITS + sizeof(".new")];
    char draft[PATH_MAX];
    char path[PATH_MAX];
    /* In the order of time, as far as the clock is right. */
    (void)snprintf(name, sizeof(name), "%016" PRIx64 ".new",
                   (uint64_t)time_now().tv_sec << 32 | (uint32_t)random_u64());
    TRY(disk_path(draft, folder, name, &error));
    name[ID_DIGITS] = '\0';
    TRY(disk_path(path, folder, name, &error));
    enum status status = write_file(store, draft, inode, editor, cause);
    if (status == STATUS_OK && rename(draft, path) != 0)
        status = disk_status(errno);
    if (status != STATUS_OK)
        (void)unlink(draft);
    return status == STATUS_OK ? disk_sync_parent(path, &error) : status;
}

static void get_text(struct reader *in, char *text, size_t size)
{
    struct bytes bytes = get_bytes(in, size - 1);
    if (bytes.size)
        memcpy(text, bytes.data, bytes.size);
    text[bytes.size] = '\0';
}

static enum status read_head(struct chunks *chunks, struct unsaved_file *file, uint64_t *size)
{
    struct buffer head CLEANUP(buffer_free) = {.secret = true};
    TRY(chunk_read(chunks, &head));
    struct reader in = reader_of(buffer_bytes(&head));
    struct secret salt;
    get_version(&in);
    get_fixed(&in, salt);
    *size = get_u64(&in);
    get_text(&in, file->path, sizeof(file->path));
    get_text(&in, file->exported_name, sizeof(file->exported_name));
    get_text(&in, file->cause, sizeof(file->cause));
    reader_require(&in, *size <= FILE_SIZE_MAX &&
                            slot_set_name(&(struct slot){0}, file->exported_name) == STATUS_OK);
    chunks_take_salt(chunks, &salt);
    return reader_finish(&in);
}

static enum status read_leaves(struct chunks *chunks, struct unsaved_file *file, uint64_t size,
                               int out)
{
    struct buffer leaf CLEANUP(buffer_free) = {.secret = true};
    for (;;) {
        TRY(chunk_read(chunks, &leaf));
        struct reader in = reader_of(buffer_bytes(&leaf));
        uint64_t number = get_u64(&in);
        struct bytes data = get_bytes(&in, LEAF_SIZE);
        reader_require(&in, number == END_NUMBER ? data.size == 1 : number <= size / LEAF_SIZE);
        TRY(reader_finish(&in));
        if (number == END_NUMBER) {
            file->is_partial = data.data[0];
            return ftruncate(out, (off_t)size) || fsync(out) ? disk_status(errno) : STATUS_OK;
        }
        errno = ENOSPC; /* of a short write */
        if (pwrite(out, data.data, data.size, (off_t)(number * LEAF_SIZE)) != (ssize_t)data.size)
            return disk_status(errno);
    }
}

static enum status name_as_partial(struct unsaved_file *file, const char *destination,
                                   char path[PATH_MAX], struct error *error)
{
    struct slot slot = {0};
    char partial[PATH_MAX];
    TRY(slot_set_name(&slot, file->exported_name));
    partial_name(&slot);
    TRY(disk_path(partial, destination, slot.name, error));
    if (access(partial, F_OK) == 0 || rename(path, partial) != 0)
        return disk_status(errno ? errno : EEXIST);
    memcpy(file->exported_name, slot.name, sizeof(slot.name));
    memcpy(path, partial, sizeof(partial));
    return STATUS_OK;
}

static enum status write_out(struct chunks *chunks, struct unsaved_file *file, uint64_t size,
                             const char *destination, struct error *error)
{
    char path[PATH_MAX];
    TRY(disk_path(path, destination, file->exported_name, error));
    int out CLEANUP(disk_close) = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (out < 0)
        return fail(error, disk_status(errno), "cannot make %s: %s", path, strerror(errno));
    enum status status = read_leaves(chunks, file, size, out);
    errno = 0;
    if (status == STATUS_OK && file->is_partial)
        status = name_as_partial(file, destination, path, error);
    if (status == STATUS_OK)
        return disk_sync_parent(path, error);
    (void)unlink(path);
    bool is_damaged = status == STATUS_MALFORMED || status == STATUS_FORGED;
    return fail(error, status, "cannot export to %s: %s", path,
                is_damaged ? "what was set aside is damaged"
                : errno    ? strerror(errno)
                           : status_text(status));
}

static enum status export_one(const struct unsaved_store *store, const char *path,
                              const char *destination, struct unsaved_file *file,
                              struct error *error)
{
    struct chunks chunks CLEANUP(chunks_close);
    uint64_t size = 0;
    if (chunks_open(&chunks, store, open(path, O_RDONLY | O_CLOEXEC), "r") != STATUS_OK)
        return fail(error, STATUS_IO, "cannot read %s: %s", path, strerror(errno));
    enum status status = read_head(&chunks, file, &size);
    if (status != STATUS_OK)
        return fail(error, status, "cannot read %s: %s", path,
                    status == STATUS_NEWER_FORMAT
                        ? status_text(status)
                        : "it is damaged, or was set aside under another identity");
    TRY(write_out(&chunks, file, size, destination, error));
    return unlink(path) ? fail(error, STATUS_IO, "cannot remove %s: %s", path, strerror(errno))
                        : STATUS_OK;
}

enum status unsaved_export(const struct unsaved_store *store, const char *destination,
                           unsaved_visitor *visit, void *context, struct error *error)
{
    char folder[PATH_MAX];
    TRY(disk_path(folder, store->home, FOLDER, error));
    struct dirent **entries = NULL;
    int count = scandir(folder, &entries, is_id, alphasort);
    if (count < 0 && errno != ENOENT)
        return fail(error, STATUS_IO, "cannot list %s: %s", folder, strerror(errno));
    for (int i = 0; i < count; i++) {
        char path[PATH_MAX];
        struct unsaved_file file = {0};
        struct error failure;
        bool is_read = disk_path(path, folder, entries[i]->d_name, &failure) == STATUS_OK &&
                       export_one(store, path, destination, &file, &failure) == STATUS_OK;
        visit(context, is_read ? &file : NULL, &failure);
        free(entries[i]);
    }
    free((void *)entries);
    return STATUS_OK;
}
