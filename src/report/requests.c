#include "report/requests.h"

#include "heap/beacon.h"
#include "inspect/inspect.h"
#include "os/clock.h"
#include "report/recorder.h"

#include <errno.h>
#include <string.h>

/* The command empties it fifty times a second. It needs no file, so the process needs no rights. */
#define STREAM_BYTES (4 * MIB)

struct lock requests_lock;

static int write_to_stream(const char *bytes, size_t size)
{
    uint64_t written = beacon.stream_written;
    if (written + size - load_acquire(beacon.stream_read) > STREAM_BYTES) {
        store_release(beacon.recording, BEACON_OVERRUN);
        return ENOSPC;
    }
    char *stream = (char *)beacon.stream_at;
    size_t to_end = min_size(size, STREAM_BYTES - written % STREAM_BYTES);
    memcpy(stream + written % STREAM_BYTES, bytes, to_end);
    memcpy(stream, bytes + to_end, size - to_end);
    store_release(beacon.stream_written, written + size);
    return 0;
}

static enum beacon_recording begin_recording(void)
{
    if (!beacon.stream_at)
        beacon.stream_at = (uintptr_t)os_map(STREAM_BYTES);
    if (!beacon.stream_at)
        return BEACON_OUT_OF_MEMORY;
    beacon.stream_bytes = STREAM_BYTES;
    beacon.stream_read = beacon.stream_written = 0;
    if (!recorder_begin_stream(write_to_stream))
        return BEACON_HAS_OWN_RECORDING;
    inspect_begin_sampling();
    return BEACON_RECORDING;
}

static void end_recording(void)
{
    if (recorder_end_stream())
        inspect_end_sampling();
    store_release(beacon.recording, BEACON_IDLE);
}

static void serve(void)
{
    if (!lock_try(&requests_lock))
        return;
    __atomic_exchange_n(&beacon.attention, 0, __ATOMIC_SEQ_CST);
    uint64_t now = clock_of_day();
    if (load_relaxed(beacon.trim_until) &&
        __atomic_exchange_n(&beacon.trim_until, 0, __ATOMIC_SEQ_CST) > now) {
        store_release(beacon.trims_begun, beacon.trims_begun + 1);
        heap_trim();
        store_release(beacon.trims_done, beacon.trims_begun);
    }
    bool is_wanted = load_relaxed(beacon.record_until) > now;
    if (is_wanted && load_relaxed(beacon.recording) == BEACON_IDLE)
        store_release(beacon.recording, begin_recording());
    else if (!is_wanted && load_relaxed(beacon.recording) != BEACON_IDLE)
        end_recording();
    if (is_wanted) /* to see the lease run out */
        store_relaxed(beacon.attention, 1);
    lock_release(&requests_lock);
}

void requests_start(void)
{
    beacon_start(serve);
}

void requests_after_fork_in_child(void)
{
    if (beacon.attention || beacon.recording) {
        beacon.trim_until = beacon.record_until = 0;
        beacon.attention = 1;
    }
}
