#include "inspect/check.h"

#include "heap/heap.h"
#include "heap/survey.h"

#include <stdlib.h>
#include <string.h>

#define QUARANTINE_BYTES (32 * MIB)
/* Filling a larger block could double the memory. It is unmapped, so a write to it faults. */
#define QUARANTINE_LARGEST (128 * MIB)

/* Neither byte occurs in UTF-8 text, and a pointer made of either is not a valid address. */
enum { FENCE_BYTE = 0xFB, FREED_BYTE = 0xFD, QUARANTINE_SLOTS = 1 << 17 };

struct lock quarantine_lock;
static struct inmate *ring;
static size_t oldest, count, held_bytes;
static fault_handler *handler;

void check_on_fault(fault_handler *new_handler)
{
    handler = new_handler;
}

static _Noreturn void abort_with(struct fault fault)
{
    if (handler)
        handler(&fault);
    abort();
}

/* The offset of the first byte that differs, or `size`. */
static size_t first_other(const char *bytes, size_t size, int value)
{
    if (size == 0 || (bytes[0] == (char)value && memcmp(bytes, bytes + 1, size - 1) == 0))
        return size;
    size_t offset = 0;
    while (offset < size && bytes[offset] == (char)value)
        offset++;
    return offset;
}

void check_raise_fence(char *block, size_t size)
{
    memset(block + size, FENCE_BYTE, FENCE_BYTES);
}

static size_t fence_break(struct record record)
{
    return first_other(record.block + record.size, FENCE_BYTES, FENCE_BYTE);
}

static bool fence_is_broken(struct record record)
{
    return fence_break(record) < FENCE_BYTES;
}

static _Noreturn void report_overflow(struct record record, const struct stack *freed_by)
{
    abort_with((struct fault){
        FAULT_OVERFLOW, {record, freed_by}, record.size + fence_break(record), NULL});
}

void check_fence(struct record record)
{
    if (fence_is_broken(record))
        report_overflow(record, stack_here(CHECK_STACK_DEPTH));
}

static size_t footprint(struct record record)
{
    return record.size + FENCE_BYTES;
}

static void release(struct inmate inmate)
{
    size_t offset = first_other(inmate.record.block, footprint(inmate.record), FREED_BYTE);
    if (offset < footprint(inmate.record))
        abort_with((struct fault){FAULT_WRITE_AFTER_FREE, inmate, offset, NULL});
    heap_free(inmate.record.block, vet(inmate.record.block, "free"));
}

/* With the lock held. */
static struct inmate take_oldest(void)
{
    struct inmate inmate = ring[oldest];
    oldest = (oldest + 1) % QUARANTINE_SLOTS;
    count--;
    held_bytes -= footprint(inmate.record);
    __builtin_prefetch(ring[(oldest + 4) % QUARANTINE_SLOTS].record.block);
    return inmate;
}

void check_quarantine(struct record record)
{
    if (record.size > QUARANTINE_LARGEST) {
        heap_free(record.block, vet(record.block, "free"));
        return;
    }
    struct inmate newcomer = {record, stack_here(CHECK_STACK_DEPTH)};
    memset(record.block, FREED_BYTE, footprint(record));
    lock_acquire(&quarantine_lock);
    while (count == QUARANTINE_SLOTS || (count && held_bytes > QUARANTINE_BYTES)) {
        struct inmate leaving = take_oldest();
        lock_release(&quarantine_lock);
        release(leaving);
        lock_acquire(&quarantine_lock);
    }
    bool has_ring = ring || (ring = os_map(QUARANTINE_SLOTS * sizeof *ring));
    if (has_ring) {
        ring[(oldest + count++) % QUARANTINE_SLOTS] = newcomer;
        held_bytes += footprint(record);
    }
    lock_release(&quarantine_lock);
    if (!has_ring)
        release(newcomer);
}

bool check_drain(void)
{
    bool any = false;
    /* Bounded, because other threads may go on freeing. */
    for (size_t turn = 0; turn < QUARANTINE_SLOTS; turn++) {
        lock_acquire(&quarantine_lock);
        struct inmate leaving = count ? take_oldest() : (struct inmate){0};
        lock_release(&quarantine_lock);
        if (!leaving.record.block)
            break;
        release(leaving);
        any = true;
    }
    return any;
}

static struct inmate find_inmate(const void *block)
{
    struct inmate found = {0};
    lock_acquire(&quarantine_lock);
    for (size_t i = count; i-- > 0 && !found.record.block;)
        if (ring[(oldest + i) % QUARANTINE_SLOTS].record.block == block)
            found = ring[(oldest + i) % QUARANTINE_SLOTS];
    lock_release(&quarantine_lock);
    return found;
}

bool check_is_quarantined(const void *block)
{
    return find_inmate(block).record.block;
}

void check_refuse_if_quarantined(const void *block)
{
    struct inmate inmate = find_inmate(block);
    if (inmate.record.block)
        abort_with((struct fault){FAULT_DOUBLE_FREE, inmate, 0, stack_here(CHECK_STACK_DEPTH)});
}

void check_everything(void)
{
    struct record broken = ledger_search(fence_is_broken);
    if (broken.block)
        report_overflow(broken, NULL);
    check_drain();
    if (!survey_validate())
        abort_with((struct fault){.kind = FAULT_DAMAGED_TAGS});
}
