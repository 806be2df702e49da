/* One run of the user's program under one allocator. */
#include "cli/command.h"
#include "cli/compare.h"
#include "cli/launch.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { INPUT_WAIT_MS = 3000 };

static int input = -1;
static off_t input_start;
static volatile sig_atomic_t interruption;

static FILE *scratch_file(void)
{
    FILE *file = tmpfile();
    if (!file)
        fail(EXIT_FAILURE, "cannot make a temporary file: %s", strerror(errno));
    fcntl(fileno(file), F_SETFD, FD_CLOEXEC);
    return file;
}

void trial_keep_input(void)
{
    struct stat status;
    if (fstat(STDIN_FILENO, &status) != 0 || S_ISCHR(status.st_mode))
        return;
    if (S_ISREG(status.st_mode)) {
        input = STDIN_FILENO;
        input_start = lseek(input, 0, SEEK_CUR);
        return;
    }
    /* A pipe that was only inherited may never end. */
    if (poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, INPUT_WAIT_MS) == 0) {
        complain(
            "nothing came on standard input, so the program gets none; for slow input, use a file");
        return;
    }
    FILE *copy = scratch_file();
    char buffer[BUFSIZ];
    for (size_t length; (length = fread(buffer, 1, sizeof buffer, stdin));)
        (void)fwrite(buffer, 1, length, copy);
    if (fflush(copy) != 0 || ferror(copy))
        fail(EXIT_FAILURE, "cannot keep a copy of standard input: %s", strerror(errno));
    input = fileno(copy);
}

static _Noreturn void become_program(const struct allocator *allocator, char **arguments,
                                     const char *log_folder)
{
    if (allocator->library)
        preload_library(allocator->library);
    for (char *const *setting = allocator->settings; *setting; setting++)
        putenv(*setting);
    if (log_folder) {
        setenv("LD_DEBUG", "bindings", 1);
        setenv("LD_DEBUG_OUTPUT", formatted("%s/log", log_folder), 1);
    }
    execvp(arguments[0], arguments);
    complain("cannot run %s: %s", arguments[0], strerror(errno));
    _exit(EXIT_CANNOT_RUN);
}

/* The loader logs "binding file A [0] to B [0]: normal symbol `malloc'". */
static bool log_shows(const char *folder, pid_t pid, const char *library)
{
    char *path = formatted("%s/log.%d", folder, pid);
    char *wanted =
        formatted("/%s [0]: normal symbol `malloc'", library ? basename(library) : "libc.so.6");
    FILE *log = fopen(path, "r");
    bool found = false;
    char *line = NULL;
    for (size_t capacity = 0; log && !found && getline(&line, &capacity, log) > 0;)
        found = strstr(line, wanted);
    if (log)
        (void)fclose(log);
    free(line);
    free(wanted);
    free(path);
    return found;
}

static char *make_log_folder(void)
{
    const char *parent = getenv("TMPDIR");
    char *folder = formatted("%s/memmgr-XXXXXX", parent && *parent ? parent : P_tmpdir);
    if (!mkdtemp(folder))
        fail(EXIT_FAILURE, "cannot make the folder %s: %s", folder, strerror(errno));
    return folder;
}

static void remove_log_folder(char *folder)
{
    DIR *entries = opendir(folder);
    for (const struct dirent *entry; entries && (entry = readdir(entries));)
        unlinkat(dirfd(entries), entry->d_name, 0);
    if (entries)
        closedir(entries);
    rmdir(folder);
    free(folder);
}

/* FNV-1a. */
static uint64_t hash_of(FILE *file)
{
    uint64_t hash = 0xCBF29CE484222325;
    rewind(file);
    for (int byte; (byte = getc_unlocked(file)) != EOF;)
        hash = (hash ^ (uint64_t)byte) * 0x100000001B3;
    return hash;
}

static char *describe_failure(int status, FILE *errors)
{
    char last[200] = "";
    rewind(errors);
    for (char line[sizeof last]; fgets(line, sizeof line, errors);)
        if (line[0] != '\n')
            (void)snprintf(last, sizeof last, ": %.*s", (int)strcspn(line, "\n"), line);
    if (WIFSIGNALED(status))
        return formatted("failed with signal %d (%s)%s", WTERMSIG(status),
                         strsignal(WTERMSIG(status)), last);
    return formatted("failed with exit status %d%s", WEXITSTATUS(status), last);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void note_interruption(int number)
{
    interruption = number;
}

/* While a run lasts, a request to stop is passed on to it and takes effect after the tidying up. */
static void catch_interruptions(bool catching)
{
    const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct sigaction old;
        sigaction(numbers[i], NULL, &old);
        if (old.sa_handler != SIG_IGN)
            sigaction(numbers[i],
                      &(struct sigaction){.sa_handler = catching ? note_interruption : SIG_DFL},
                      NULL);
    }
    if (!catching && interruption)
        (void)raise(interruption);
}

struct trial trial_run(const struct allocator *allocator, char **arguments, bool *served)
{
    catch_interruptions(true);
    char *log_folder = served ? make_log_folder() : NULL;
    FILE *output = scratch_file();
    FILE *errors = scratch_file();
    if (input >= 0)
        lseek(input, input_start, SEEK_SET);

    double start = now();
    pid_t child = fork(); /* not vfork: the child's peak memory would start at ours */
    if (child < 0)
        fail(EXIT_FAILURE, "cannot start a process: %s", strerror(errno));
    if (child == 0) {
        dup2(input >= 0 ? input : open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        dup2(fileno(output), STDOUT_FILENO);
        dup2(fileno(errors), STDERR_FILENO);
        become_program(allocator, arguments, log_folder);
    }
    int status = 0;
    struct rusage usage = {0};
    while (wait4(child, &status, 0, &usage) < 0 && errno == EINTR)
        kill(child, interruption);
    struct trial trial = {.seconds = now() - start,
                          .peak_bytes = (double)usage.ru_maxrss * (double)KIB};

    trial.output_hash = hash_of(output);
    trial.failure = status ? describe_failure(status, errors) : NULL;
    if (served) {
        *served = log_shows(log_folder, child, allocator->library);
        remove_log_folder(log_folder);
    }
    (void)fclose(output);
    (void)fclose(errors);
    catch_interruptions(false);
    return trial;
}
