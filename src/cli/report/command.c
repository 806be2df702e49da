/* memmgr report. */
#include "cli/names/locate.h"
#include "cli/paths.h"
#include "cli/report/exports.h"
#include "cli/report/page.h"
#include "cli/report/summary.h"
#include "os/files.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum { FLAG_JSON, FLAG_FOLDED, FLAG_HTML, FLAG_PPROF, FLAG_AT, FLAG_DEBUG_FOLDER, FLAG_SYSROOT };

static bool json, folded, at_given, at_peak = true;
static double at_seconds;
static char *html_path, *pprof_path;

static const struct flag *list_flags(void)
{
    static const struct flag flags[] = {
        [FLAG_JSON] = {"json", NULL, "print one JSON object with the timeline and every stack"},
        [FLAG_FOLDED] = {"folded", NULL, "print folded stacks, for flame graph tools"},
        [FLAG_HTML] = {"html", "PATH", "write a page with a timeline and a flame graph"},
        [FLAG_PPROF] = {"pprof", "PATH", "write a heap profile for pprof"},
        [FLAG_AT] = {"at", "peak|end|SECONDS", "the moment for --folded and --pprof (peak)"},
        [FLAG_DEBUG_FOLDER] = DEBUG_FOLDER_FLAG,
        [FLAG_SYSROOT] = SYSROOT_FLAG,
        {0},
    };
    return flags;
}

static const char *take_moment(const char *value)
{
    at_given = true;
    at_peak = is_word(value, "peak");
    at_seconds = 1e300;
    return at_peak || is_word(value, "end") || parse_seconds(value, &at_seconds)
               ? NULL
               : "peak, end or a number of seconds";
}

static const char *take_flag(size_t number, const char *value)
{
    if (number == FLAG_DEBUG_FOLDER)
        return locate_take_debug_folder(value);
    if (number == FLAG_SYSROOT)
        return locate_take_sysroot(value);
    json |= number == FLAG_JSON;
    folded |= number == FLAG_FOLDED;
    if (number == FLAG_HTML || number == FLAG_PPROF) {
        bool is_html = number == FLAG_HTML;
        const char *flag = is_html ? "--html" : "--pprof";
        if (!*value)
            return "a path";
        char *path = *(is_html ? &html_path : &pprof_path) = path_with_home(flag, value);
        require_replaceable(flag, path, is_html ? FILE_PAGE : FILE_PROFILE);
    }
    return number == FLAG_AT ? take_moment(value) : NULL;
}

static void read_recording(struct study *study)
{
    static char *bytes;
    bytes = must_have(malloc(RECORDING_MOST_BYTES + 1));
    /* Its writer holds a lock for as long as it runs. */
    study->is_running = flock(STDIN_FILENO, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    flock(STDIN_FILENO, LOCK_UN);
    size_t size = fread(bytes, 1, RECORDING_MOST_BYTES + 1, stdin);
    const char *problem =
        ferror(stdin) ? strerror(errno) : history_read(&study->history, bytes, size);
    if (!problem && size > RECORDING_MOST_BYTES)
        problem = "it is over 64 MiB, which no recording is";
    if (problem)
        fail(EXIT_FAILURE, "cannot read %s: %s", study->path, problem);
}

static struct text begin_file(const char *path)
{
    int fd = file_open(path, O_WRONLY | O_CREAT | O_TRUNC);
    return (struct text){.fd = fd, .error = fd < 0 ? -fd : 0};
}

static void end_file(struct text *out, const char *path)
{
    text_flush(out);
    if (out->error)
        fail(EXIT_FAILURE, "cannot write %s: %s", path, strerror(out->error));
}

static int run(char **arguments)
{
    if (!arguments[0])
        fail(EXIT_USAGE,
             "report needs a recording; make one with 'memmgr run --record=FILE PROGRAM'");
    if (json && folded)
        fail(EXIT_USAGE, "--json and --folded both print, so give one of them");
    if (at_given && !folded && !pprof_path)
        fail(EXIT_USAGE, "--at is for --folded and --pprof");
    read_from_argument("report", arguments);
    static struct study study;
    study.path = arguments[0];
    read_recording(&study);
    study_name_stacks(&study);
    size_t moment = at_peak ? study.history.peak : moment_at(&study.history, at_seconds);

    struct text out;
    if (html_path) {
        out = begin_file(html_path);
        page_write(&out, &study);
        end_file(&out, html_path);
    }
    if (pprof_path) {
        out = begin_file(pprof_path);
        export_pprof(&out, &study, moment);
        end_file(&out, pprof_path);
    }
    out = (struct text){.fd = STDOUT_FILENO};
    if (json)
        export_json(&out, &study);
    else if (folded)
        export_folded(&out, &study, moment);
    else if (!html_path && !pprof_path)
        summary_write(&out, &study);
    end_file(&out, "the output");
    return EXIT_SUCCESS;
}

const struct command report_command = {
    "report",
    "[FLAGS] RECORDING",
    "Say who held the memory in a recording, and when",
    "Prints how the process ended, who held memory at the peak and at the end, and what grew "
    "steadily.\n"
    "The recording may be of a process that was killed, or that still runs. Functions are named "
    "from\n"
    "the binaries, which must be where they were.\n"
    "\nExamples:\n"
    "  memmgr run --stats=0 --record=heap.rec perl -e '$h{$_} = $_ for 1 .. 1e6'\n"
    "  memmgr report heap.rec\n"
    "  memmgr report --html=heap.html heap.rec\n",
    list_flags,
    take_flag,
    run,
};
