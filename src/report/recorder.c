#include "report/recorder.h"

#include "heap/survey.h"
#include "inspect/config.h"
#include "inspect/proc.h"
#include "inspect/profile.h"
#include "os/clock.h"
#include "pages/space.h"
#include "report/log_claim.h"
#include "report/output.h"
#include "report/thinning.h"

#include <string.h>

/* While the program makes calls, there is a moment at least this often. */
#define LONGEST_GAP (100 * MILLISECOND)
/* Resident memory is the dearest part of a moment, and is read again only after this long. */
#define RESIDENT_KEEPS (10 * MILLISECOND)
/* The file is thinned when it has doubled and grown by this much. With its copy, it must stay
 * within the format's bound. */
#define GROWTH_BEFORE_THINNING (4 * MIB)
#define MOST_AFTER_THINNING (20 * MIB)
_Static_assert(3 * MOST_AFTER_THINNING + GROWTH_BEFORE_THINNING <= RECORDING_MOST_BYTES,
               "see above");

enum { DRIFT_SHARE = 50, LEAST_DRIFT_IN_SAMPLES = 2, RESIDENT_DRIFT_SHARE = 8 };

struct lock recorder_lock;
static enum { STOPPED, WANTED, RUNNING } state;
LARGE_TABLE static struct path path;
LARGE_TABLE static struct log logs[2];
static struct log *out;

static struct stack end_of_changed;
static struct stack *changed = &end_of_changed;
static uint64_t live_bytes, drift;

static struct progress {
    uint64_t started, last_moment, peak_time, peak_bytes;
    uint64_t resident_bytes, resident_read_at, live_at_reading;
    size_t thin_at_bytes;
    bool is_at_peak;
    int pid;
} progress;
static uint64_t moment_due = UINT64_MAX;

/* Of a stream: the blocks from before it began, which no sample stands for. */
static struct {
    struct stack *stack;
    struct estimate at_most;
} earlier;

/* Not every kind of fork runs the handlers. */
static bool is_running_here(void)
{
    return state == RUNNING && progress.pid == os_process_id();
}

static void stop(void)
{
    if (state == RUNNING)
        log_close(out);
    state = STOPPED;
    poke(moment_due, UINT64_MAX);
}

static void flush(void)
{
    log_flush(out);
    if (!out->error)
        return;
    if (!out->sink)
        output_complain(path.text, out->error == LOG_DISTURBED
                                       ? "something else has changed the file"
                                       : human_error(out->error).text);
    stop();
}

/* If the copy cannot be made, the recording goes on to its bound. */
static void thin(void)
{
    LARGE_TABLE static struct path copy;
    copy = path;
    path_append(&copy, ".thinning");
    file_remove(copy.text);
    int fd = file_is_at(path.text, &out->file)
                 ? path_open(&copy, O_RDWR | O_CREAT | O_EXCL | O_APPEND)
                 : -1;
    if (fd >= 0) {
        struct log *thinned = &logs[out == logs];
        file_try_lock(fd);
        log_begin(thinned, fd, path.text, MOST_AFTER_THINNING);
        thin_log(out, thinned, progress.peak_time, progress.last_moment);
        bool done = !thinned->error && file_rename(copy.text, path.text) == 0;
        log_close(done ? out : thinned);
        if (done)
            out = thinned;
        else
            file_remove(copy.text);
        out->most_bytes = RECORDING_MOST_BYTES;
    }
    progress.thin_at_bytes = 2 * out->bytes + GROWTH_BEFORE_THINNING;
}

static void note_change(struct stack *stack)
{
    if (!stack->next_changed) {
        stack->next_changed = changed;
        changed = stack;
    }
}

/* A forked child starts with all that it has inherited. */
static void write_header(size_t thin_at_bytes)
{
    state = RUNNING;
    progress = (struct progress){
        .started = clock_now(), .thin_at_bytes = thin_at_bytes, .pid = os_process_id()};
    struct recording_header header = {{0},
                                      RECORDING_AS_STREAM,
                                      sizeof header,
                                      (uint32_t)os_process_id(),
                                      (uint32_t)os_parent_id(),
                                      options.profile_rate,
                                      clock_of_day(),
                                      ""};
    memcpy(header.magic, RECORDING_MAGIC, sizeof header.magic);
    const char *slash = module_count() ? strrchr(module_numbered(1)->path, '/') : NULL;
    text_format(header.program, sizeof header.program, "%s", slash ? slash + 1 : "?");
    log_append(out, &header, sizeof header);
    for (struct stack *stack = stack_newest(); stack; stack = stack->older)
        if (stack->estimate.block_parts)
            note_change(stack);
}

static void begin_file(void)
{
    path_for_file(&path, options.record, config_is_main_process(), 0);
    int fd = log_claim(&path);
    if (fd < 0) {
        stop();
        return;
    }
    log_begin(out = logs, fd, path.text, RECORDING_MOST_BYTES);
    write_header(GROWTH_BEFORE_THINNING);
}

static void set_earlier_bytes(uint64_t bytes)
{
    struct estimate *live = &earlier.stack->estimate;
    live_bytes += bytes - live->bytes;
    double share = bytes ? (double)bytes / (double)earlier.at_most.bytes : 0;
    *live = (struct estimate){bytes, (uint64_t)(share * (double)earlier.at_most.block_parts)};
    note_change(earlier.stack);
}

/* They are what is live beyond the samples, and cannot grow. */
static void estimate_earlier_blocks(bool is_first)
{
    memmgr_stats stats = survey_totals().stats;
    uint64_t bytes = excess(stats.live_bytes, live_bytes - earlier.stack->estimate.bytes);
    if (is_first)
        earlier.at_most = (struct estimate){bytes, stats.live_blocks * BLOCK_PARTS};
    set_earlier_bytes(min_size(bytes, earlier.at_most.bytes));
}

static uint64_t resident_bytes(uint64_t now, bool must_be_fresh)
{
    if (must_be_fresh || now >= progress.resident_read_at + RESIDENT_KEEPS ||
        (progress.is_at_peak &&
         live_bytes > progress.live_at_reading + live_bytes / RESIDENT_DRIFT_SHARE)) {
        progress.resident_bytes = proc_resident_bytes();
        progress.resident_read_at = now;
        progress.live_at_reading = live_bytes;
    }
    return progress.resident_bytes;
}

static void write_moment(bool with_fresh_figures)
{
    if (state == WANTED)
        begin_file();
    if (state != RUNNING || (!out->sink && !is_running_here()))
        return;
    if (earlier.stack && with_fresh_figures)
        estimate_earlier_blocks(!progress.last_moment);
    while (changed != &end_of_changed) {
        struct stack *stack = changed;
        changed = stack->next_changed;
        stack->next_changed = NULL;
        if (stack->estimate.block_parts || stack->written_bytes)
            log_change(out, stack, stack->estimate);
        stack->written_bytes = stack->estimate.block_parts ? max_size(stack->estimate.bytes, 1) : 0;
    }
    drift = 0;
    uint64_t now = clock_now();
    poke(moment_due, now + LONGEST_GAP);
    progress.last_moment = max_size(now - progress.started, progress.last_moment + 1);
    progress.is_at_peak = live_bytes > progress.peak_bytes;
    if (progress.is_at_peak) {
        progress.peak_bytes = live_bytes;
        progress.peak_time = progress.last_moment;
    }
    struct moment_entry moment = {{ENTRY_MOMENT, sizeof moment, 0},
                                  progress.last_moment,
                                  out->sink ? 0 : resident_bytes(now, with_fresh_figures),
                                  spaces_held_bytes(),
                                  0,
                                  0,
                                  0};
    log_append(out, &moment, sizeof moment);
    flush();
    if (state == RUNNING && out->bytes >= progress.thin_at_bytes)
        thin();
}

static void apply(struct stack *stack, struct estimate weight, bool is_new)
{
    struct estimate *live = &stack->estimate;
    drift = excess(drift, distance(live->bytes, stack->written_bytes));
    live_bytes -= live->bytes;
    live->bytes = is_new ? live->bytes + weight.bytes : excess(live->bytes, weight.bytes);
    live->block_parts = is_new ? live->block_parts + weight.block_parts
                               : excess(live->block_parts, weight.block_parts);
    live_bytes += live->bytes;
    drift += distance(live->bytes, stack->written_bytes);
    note_change(stack);
}

static void on_sample(struct stack *stack, struct estimate weight, bool is_new)
{
    uint64_t now = clock_roughly();
    if (!stack && now < peek(moment_due))
        return;
    lock_acquire(&recorder_lock);
    /* A block is sampled before the program fills it, so a peak is looked at again as it ends. */
    if (now >= moment_due || (progress.is_at_peak && stack && !is_new))
        write_moment(true);
    if (stack)
        apply(stack, weight, is_new);
    if (drift > max_size(live_bytes / DRIFT_SHARE, LEAST_DRIFT_IN_SAMPLES * options.profile_rate))
        write_moment(false);
    lock_release(&recorder_lock);
}

void recorder_start(void)
{
    if (options.record.length) {
        state = WANTED;
        write_moment(true);
    }
    if (options.record.length || options.profile.length)
        profile_watcher = on_sample;
}

bool recorder_begin_stream(log_sink *sink)
{
    modules_start(true);
    struct stack *stack = stack_of(&(stack_frame){FRAME_OF_EARLIER_BLOCKS}, 1);
    lock_acquire(&recorder_lock);
    bool begins = state == STOPPED;
    if (begins) {
        poke(profile_watcher, on_sample);
        earlier.stack = stack;
        log_begin_stream(out = logs, sink);
        write_header(SIZE_MAX);
        write_moment(true);
    }
    lock_release(&recorder_lock);
    return begins;
}

bool recorder_end_stream(void)
{
    lock_acquire(&recorder_lock);
    bool ends = earlier.stack;
    if (ends) {
        write_moment(true);
        stop();
        set_earlier_bytes(0);
        earlier.stack = NULL;
    }
    lock_release(&recorder_lock);
    return ends;
}

/* Takes the lock held, and releases it. */
static void write_event(const struct entry_head *entry)
{
    write_moment(true);
    if (is_running_here()) {
        log_append(out, entry, entry->bytes);
        flush();
    }
    if (entry->kind == ENTRY_EXIT)
        stop();
    lock_release(&recorder_lock);
}

void recorder_note_refusal(size_t request)
{
    struct refusal_entry refusal = {{ENTRY_REFUSAL, sizeof refusal, 0}, options.limit, request, 0};
    lock_acquire(&recorder_lock);
    write_event(&refusal.entry);
}

void recorder_finish(void)
{
    if (!thread_locks.held)
        lock_acquire(&recorder_lock);
    else if (!lock_try(&recorder_lock))
        return;
    write_event(&(struct entry_head){ENTRY_EXIT, sizeof(struct entry_head), 0});
}

/* Most children only call exec, so the file waits for the first sample. */
void recorder_after_fork_in_child(void)
{
    if (!profile_watcher)
        return;
    bool was_stopped = state == STOPPED || earlier.stack;
    stop();
    if (config_records() && !was_stopped) {
        state = WANTED;
        moment_due = 0;
    }
}
