#include "tools/people/passphrase.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "dht/disk.h"
#include "dht/limits.h"
#include "dht/session.h"
#include "dht/thread.h"
#include "tools/saved_text.h"
#include "tools/text.h"

#define PASSPHRASE_SIZE_MAX 1024
#define SOURCE_SIZE_MAX (64 * KIB)
#define PATIENCE_MS 300000 /* a person may have to find a key, or type */
#define EXIT_POLL_MS 2

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP};
static volatile sig_atomic_t caught_signal;

struct passphrase_source passphrase_source_of_environment(void)
{
    const char *file = getenv(PASSPHRASE_FILE_VARIABLE);
    const char *command = getenv(PASSPHRASE_COMMAND_VARIABLE);
    return (struct passphrase_source){file && *file ? file : NULL,
                                      command && *command ? command : NULL};
}

bool passphrase_source_is_terminal(struct passphrase_source source)
{
    return !source.file && !source.command;
}

/* In UTF-16 and UTF-32, the byte of a line feed does not end a line. */
static bool is_wide(const struct buffer *text)
{
    return text->size && (text->data[0] >= 0xfe || memchr(text->data, 0, text->size));
}

/* Reads to the end of the input, or of one line. `unblocked` is the signal mask to wait under. */
static enum status read_patiently(struct buffer *out, int fd, bool one_line,
                                  const sigset_t *unblocked, const char *label, struct error *error)
{
    for (uint64_t until_ms = clock_now_ms() + PATIENCE_MS; clock_now_ms() < until_ms;) {
        struct pollfd readable = {.fd = fd, .events = POLLIN};
        int ready = ppoll(&readable, 1, &(struct timespec){.tv_sec = 1}, unblocked);
        if (caught_signal)
            return fail(error, STATUS_CANCELLED, "interrupted");
        if (ready <= 0)
            continue;
        uint8_t byte = 0;
        ssize_t count = read(fd, &byte, 1);
        if (count < 0 && errno != EINTR && errno != EAGAIN)
            return fail(error, STATUS_IO, "cannot read %s: %s", label, strerror(errno));
        if (count == 0 || (one_line && byte == '\n' && !is_wide(out)))
            return buffer_status(out);
        if (count > 0)
            put_u8(out, byte);
        if (out->size > SOURCE_SIZE_MAX)
            return fail(error, STATUS_TOO_LARGE, "%s is too long to be a passphrase", label);
    }
    return fail(error, STATUS_IO, "%s gave no passphrase in five minutes; try again", label);
}

static enum status from_file(struct buffer *out, const char *path, const char *label,
                             struct error *error)
{
    int fd CLEANUP(disk_close) = strcmp(path, "-") == 0
                                     ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                     : open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return fail(error, STATUS_IO, "cannot read %s: %s", label, strerror(errno));
    /* What follows on standard input is the command's. */
    return read_patiently(out, fd, true, NULL, label, error);
}

/* Its input is empty: ours may be data that the command at hand is about to store. */
static int spawn_shell(pid_t *child, const char *command, int output)
{
    posix_spawn_file_actions_t actions;
    int cause = posix_spawn_file_actions_init(&actions);
    if (cause)
        return cause;
    const char *words[] = {"sh", "-c", command, NULL};
    cause = posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (!cause)
        cause = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (!cause)
        cause = posix_spawn(child, "/bin/sh", &actions, NULL, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    return cause;
}

static bool exits_well(pid_t child, uint64_t patience_ms)
{
    int result = 0;
    for (uint64_t until_ms = clock_now_ms() + patience_ms; clock_now_ms() < until_ms;) {
        pid_t ended = waitpid(child, &result, WNOHANG);
        if (ended != 0) /* where SIGCHLD is ignored, there is no exit code to see */
            return ended < 0 || (WIFEXITED(result) && WEXITSTATUS(result) == 0);
        sleep_ms(EXIT_POLL_MS);
    }
    (void)kill(child, SIGKILL);
    (void)waitpid(child, &result, 0);
    return false;
}

static enum status from_command(struct buffer *out, const char *command, const char *label,
                                struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(error, STATUS_IO, "cannot run %s: %s", label, strerror(errno));
    int reading CLEANUP(disk_close) = ends[0];
    pid_t child = 0;
    int cause = spawn_shell(&child, command, ends[1]);
    disk_close(&ends[1]);
    if (cause)
        return fail(error, STATUS_IO, "cannot run %s: %s", label, strerror(cause));
    enum status status = read_patiently(out, reading, false, NULL, label, error);
    bool succeeded = exits_well(child, status == STATUS_OK ? PATIENCE_MS : 0);
    TRY(status);
    return succeeded ? STATUS_OK
                     : fail(error, STATUS_IO, "%s failed; run it by hand to see why", label);
}

static void on_signal(int number)
{
    caught_signal = number;
}

/* A signal takes effect only once the terminal echoes again. */
static enum status ask(struct buffer *out, int terminal, const char *prompt, const char *name,
                       struct error *error)
{
    struct termios before;
    if (tcgetattr(terminal, &before) != 0)
        return fail(error, STATUS_IO, "cannot use the terminal: %s", strerror(errno));
    struct termios silent = before;
    silent.c_lflag = (silent.c_lflag | ICANON) & ~(tcflag_t)ECHO;
    sigset_t blocked;
    sigset_t unblocked;
    struct sigaction former[COUNT(ending_signals)];
    sigemptyset(&blocked);
    for (size_t i = 0; i < COUNT(ending_signals); i++) {
        sigaddset(&blocked, ending_signals[i]);
        sigaction(ending_signals[i], &(struct sigaction){.sa_handler = on_signal}, &former[i]);
    }
    pthread_sigmask(SIG_BLOCK, &blocked, &unblocked);
    enum status status = STATUS_OK;
    if (tcsetattr(terminal, TCSADRAIN, &silent) == 0) {
        (void)dprintf(terminal, "%s for %s: ", prompt, name);
        status = read_patiently(out, terminal, true, &unblocked, "the terminal", error);
        (void)dprintf(terminal, "\n");
        (void)tcsetattr(terminal, status == STATUS_OK ? TCSADRAIN : TCSAFLUSH, &before);
    } else {
        status = fail(error, STATUS_IO, "cannot use the terminal: %s", strerror(errno));
    }
    for (size_t i = 0; i < COUNT(ending_signals); i++)
        sigaction(ending_signals[i], &former[i], NULL);
    pthread_sigmask(SIG_SETMASK, &unblocked, NULL);
    if (caught_signal)
        (void)raise(caught_signal);
    return status;
}

static enum status from_terminal(struct buffer *out, const char *name, enum passphrase_need need,
                                 struct error *error)
{
    static const char *const prompts[] = {"Passphrase", "That was wrong. Passphrase",
                                          "New passphrase"};
    /* A script may well have a controlling terminal that nobody watches. */
    bool attended = isatty(STDIN_FILENO) || isatty(STDERR_FILENO);
    int terminal CLEANUP(disk_close) = attended ? open("/dev/tty", O_RDWR | O_CLOEXEC) : -1;
    if (terminal < 0 && isatty(STDIN_FILENO))
        terminal = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (terminal < 0 && need == PASSPHRASE_NEW)
        return fail(error, STATUS_DENIED,
                    "there is no terminal to ask for a new passphrase on; see 'krac id passphrase "
                    "--help' for how to give it in a file or by a command");
    if (terminal < 0)
        return fail(error, STATUS_DENIED,
                    "the identity %s has a passphrase, and there is no terminal to ask on; set "
                    "%s or %s",
                    name, PASSPHRASE_FILE_VARIABLE, PASSPHRASE_COMMAND_VARIABLE);
    TRY(ask(out, terminal, prompts[need], name, error));
    if (need != PASSPHRASE_NEW)
        return STATUS_OK;
    struct buffer again CLEANUP(buffer_free) = {.secret = true};
    TRY(ask(&again, terminal, "The same again", name, error));
    return bytes_equal(buffer_bytes(out), buffer_bytes(&again))
               ? STATUS_OK
               : fail(error, STATUS_DENIED, "the two passphrases differ; nothing was changed");
}

enum status passphrase_read(struct buffer *passphrase, struct passphrase_source source,
                            const char *name, enum passphrase_need need, struct error *error)
{
    /* Neither the path nor the command is quoted: the passphrase may have been put there. */
    const char *label = source.file ? "the passphrase file" : "the passphrase command";
    struct buffer given CLEANUP(buffer_free) = {.secret = true};
    if (source.file) {
        TRY(from_file(&given, source.file, label, error));
    } else if (source.command) {
        TRY(from_command(&given, source.command, label, error));
    } else {
        label = "the terminal";
        TRY(from_terminal(&given, name, need, error));
    }
    struct buffer text CLEANUP(buffer_free) = {.secret = true};
    TRY(saved_text_decode(&text, buffer_bytes(&given), label, error));
    char *lines = (char *)text.data;
    const char *line = saved_text_trim(strsep(&lines, "\n"));
    if (!text_is_utf8(line))
        return fail(error, STATUS_MALFORMED,
                    "%s gave a passphrase that is not UTF-8; save it as that", label);
    TRY(buffer_assign(passphrase, bytes_of_text(line)));
    if (!passphrase->size || passphrase->size > PASSPHRASE_SIZE_MAX)
        return fail(error, STATUS_MALFORMED,
                    "%s gave no passphrase: its first line must have 1 to %d bytes", label,
                    PASSPHRASE_SIZE_MAX);
    return STATUS_OK;
}

enum status passphrase_new_lock(struct identity_lock *lock, struct passphrase_source source,
                                const char *name, struct error *error)
{
    struct buffer passphrase CLEANUP(buffer_free) = {.secret = true};
    TRY(passphrase_read(&passphrase, source, name, PASSPHRASE_NEW, error));
    return identity_lock_new(lock, buffer_bytes(&passphrase), error);
}
