#include "report/output.h"

#include "inspect/config.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { HIGH_DESCRIPTOR = 1000, NEW_FILE_MODE = 0666 };

static struct stat first_stderr;
static bool had_stderr;
static int stderr_copy = -1;

static bool is_first_stderr(int fd)
{
    struct stat now;
    return had_stderr && fstat(fd, &now) == 0 && now.st_dev == first_stderr.st_dev &&
           now.st_ino == first_stderr.st_ino;
}

/* -1 if it is gone. */
static int find_stderr(void)
{
    if (is_first_stderr(stderr_copy))
        return stderr_copy;
    return is_first_stderr(STDERR_FILENO) ? STDERR_FILENO : -1;
}

void output_stop(void)
{
    if (is_first_stderr(stderr_copy))
        close(stderr_copy);
    stderr_copy = -1;
}

static void complain(const char *path, int error)
{
    const char *cause = strerrordesc_np(error);
    text_complain(find_stderr(), "cannot write %s: %s", path, cause ? cause : "unknown error");
}

struct path {
    char text[PATH_MAX];
    bool has_pid, too_long;
};

static void append(struct path *path, const char *text, size_t length)
{
    size_t used = strlen(path->text);
    path->too_long |= !text_format(path->text + used, PATH_MAX - used, "%.*s", (int)length, text);
}

static void append_number(struct path *path, const char *lead, unsigned number)
{
    char digits[16];
    text_format(digits, sizeof digits, "%s%u", lead, number);
    append(path, digits, sizeof digits);
}

static void expand(struct path *path, struct slice pattern)
{
    path->text[0] = '\0';
    path->has_pid = path->too_long = false;
    for (const char *at = pattern.start, *end = at + pattern.length; at < end; at++) {
        bool is_escape = at[0] == '%' && at + 1 < end && (at[1] == 'p' || at[1] == '%');
        at += is_escape;
        if (is_escape && *at == 'p') {
            append_number(path, "", (unsigned)getpid());
            path->has_pid = true;
        } else {
            append(path, at, 1);
        }
    }
}

/* Does not wait for the reader of a named pipe. */
static int open_path(const struct path *path, int flags)
{
    errno = ENAMETOOLONG;
    int all_flags = O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | flags;
    int fd = path->too_long ? -1 : open(path->text, all_flags, NEW_FILE_MODE);
    if (fd >= 0)
        fcntl(fd, F_SETFL, flags & O_APPEND);
    return fd;
}

static int write_to(int fd, report_writer *write, const void *context)
{
    struct text out = {.fd = fd};
    write(&out, context);
    text_flush(&out);
    return out.error;
}

/* Runs `memmgr symbolize` from `in` to `out`, with no preload. False if it could not be started. */
static bool symbolize(int in, int out)
{
    char *const arguments[] = {(char *)options.symbolizer.start, "symbolize", NULL};
    char *const environment[] = {"PATH=/usr/local/bin:/usr/bin:/bin", NULL};
    volatile bool started = true;
    /* NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork): posix_spawn
     * allocates for its redirections, and fork would run the program's handlers. */
    pid_t child = vfork();
    if (child == 0) {
        int safe_in = fcntl(in, F_DUPFD, STDERR_FILENO + 1);
        if (dup2(fcntl(out, F_DUPFD, STDERR_FILENO + 1), STDOUT_FILENO) >= 0 &&
            dup2(safe_in, STDIN_FILENO) >= 0)
            execve(arguments[0], arguments, environment);
        started = false;
        _exit(1);
    }
    /* NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork) */
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    return child > 0 && started;
}

static bool write_symbolized(int fd, report_writer *write, const void *context)
{
    int draft = options.symbolizer.length ? memfd_create("memmgr", MFD_CLOEXEC) : -1;
    if (draft < 0)
        return false;
    bool done =
        !write_to(draft, write, context) && lseek(draft, 0, SEEK_SET) == 0 && symbolize(draft, fd);
    close(draft);
    return done;
}

/* Reports take turns, so one path serves them all and spares small stacks. */
LARGE_TABLE static struct path path;

static bool seems_writable(struct slice pattern)
{
    struct stat file;
    expand(&path, pattern);
    if (stat(path.text, &file) == 0)
        return S_ISREG(file.st_mode) && access(path.text, W_OK) == 0;
    char *slash = strrchr(path.text, '/');
    if (errno != ENOENT || path.too_long || !slash)
        return false;
    slash[1] = '\0';
    return access(path.text, W_OK | X_OK) == 0;
}

/* For a report, or for saying that a report's file cannot be written. */
static bool expects_to_need_stderr(void)
{
    return !options.output.length || !seems_writable(options.output) ||
           (options.profile.length && !seems_writable(options.profile)) ||
           (options.map.length && !seems_writable(options.map));
}

/* Programs close descriptor 2 before they exit, as ls does, and reuse any number for their files.
 * They can also see a copy of it, so one is made only if it will be needed. */
void output_start(void)
{
    had_stderr = fstat(STDERR_FILENO, &first_stderr) == 0;
    if (!had_stderr || !expects_to_need_stderr())
        return;
    for (int lowest = HIGH_DESCRIPTOR; stderr_copy < 0 && lowest > 2; lowest /= 2)
        stderr_copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, lowest);
}

void output_message(report_writer *write, const void *context, bool has_stacks)
{
    static bool complained;
    int file = -1;
    if (options.output.length) {
        expand(&path, options.output);
        file = open_path(&path, O_APPEND);
    }
    int error = options.output.length && file < 0 ? errno : 0;
    int fd = options.output.length ? file : find_stderr();
    if (fd >= 0 && !(has_stacks && write_symbolized(fd, write, context)))
        error = write_to(fd, write, context);
    if (error && options.output.length && !complained) {
        complain(path.text, error);
        complained = true;
    }
    if (file >= 0)
        close(file);
}

/* NAME[.PID][.NUMBER], with a picture's ending kept last so that viewers still know it. */
static void name_file(struct slice pattern, unsigned number)
{
    static const char ending[] = ".svg";
    size_t kept = strlen(ending);
    if (pattern.length < kept || memcmp(pattern.start + pattern.length - kept, ending, kept) != 0)
        kept = 0;
    expand(&path, (struct slice){pattern.start, pattern.length - kept});
    if (!config_is_main_process() && !path.has_pid)
        append_number(&path, ".", (unsigned)getpid());
    if (number)
        append_number(&path, ".", number);
    append(&path, ending, kept);
}

void output_file(struct slice pattern, report_writer *write, bool on_signal)
{
    int fd;
    unsigned number = 0;
    do {
        name_file(pattern, on_signal ? ++number : 0);
        fd = open_path(&path, on_signal ? O_EXCL : O_TRUNC);
    } while (fd < 0 && errno == EEXIST);
    int error = fd < 0 ? errno : write_to(fd, write, NULL);
    if (error)
        complain(path.text, error);
    if (fd >= 0)
        close(fd);
}
