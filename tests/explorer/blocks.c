#include "blocks.h"

#include "scheduler.h"

#include "../support/expect.h"

#include <memmgr/memmgr.h>

#include <errno.h>
#include <malloc.h>
#include <sys/mman.h>

#define PAGE (4 * KIB)
/* Only this much of each end of a block is written and checked, which keeps schedules quick. */
#define CHECKED_BYTES ((size_t)192)
/* From this size on, what a program asks of a block's pages ends with the block. */
#define LARGE (129 * KIB)
#define FILE_BYTES (2 * MIB)

enum { NEWEST = 64 };

static struct block {
    unsigned char *start;
    size_t size;
    unsigned char filling;
    bool is_busy;
    bool is_unreadable, is_changed_by_fork;
} blocks[SLOTS];

bool may_run_out;
static size_t fillings, highest_slot;
static size_t newest[MOST_THREADS][NEWEST]; /* the slots that each thread has last filled */
static int file = -1;

/* A freed block must not be called live, until an allocation may have been given it. */
static const void *newest_freed[NEWEST];
static size_t freed_count, allocations_begun, allocations_under_way;

void blocks_note_allocating(bool has_begun)
{
    freed_count = 0;
    allocations_begun += has_begun;
    allocations_under_way += has_begun ? 1 : (size_t)-1;
}

static size_t checked_bytes(size_t size)
{
    return size < CHECKED_BYTES ? size : CHECKED_BYTES;
}

static bool ends_hold(const unsigned char *start, size_t size, int byte)
{
    size_t bytes = checked_bytes(size);
    return is_all(start, bytes, byte) && is_all(start + size - bytes, bytes, byte);
}

static void fill(struct block *block, void *start, size_t size)
{
    unsigned char filling = (unsigned char)(++fillings % 255 + 1);
    *block = (struct block){start, size, filling, .is_busy = true};
    memset(start, filling, checked_bytes(size));
    memset(block->start + size - checked_bytes(size), filling, checked_bytes(size));
    newest[scheduler_self()][fillings % NEWEST] = (size_t)(block - blocks);
}

/* NULL if another thread has it. */
static struct block *claim(size_t slot)
{
    struct block *block = &blocks[slot];
    if (block->is_busy)
        return NULL;
    block->is_busy = true;
    highest_slot = slot > highest_slot ? slot : highest_slot;
    if (block->start && !block->is_unreadable &&
        !ends_hold(block->start, block->size, block->filling))
        fail("a live block has changed: %zu bytes at %p", block->size, (void *)block->start);
    return block;
}

static void finish(struct block *block)
{
    if (block)
        block->is_busy = false;
    scheduler_end_call();
}

static void release(struct block *block)
{
    const void *start = block->start;
    size_t begun = allocations_begun;
    bool was_quiet = !allocations_under_way;
    errno = EDOM;
    free(block->start);
    if (errno != EDOM)
        fail("free has changed errno");
    *block = (struct block){.is_busy = true};
    if (start && was_quiet && begun == allocations_begun)
        newest_freed[freed_count++ % NEWEST] = start;
}

static void *allocate(enum call call, void *old, size_t size, size_t alignment)
{
    void *start = NULL;
    blocks_note_allocating(true);
    errno = 0;
    if (call == POSIX_MEMALIGN)
        errno = posix_memalign(&start, alignment, size);
    else if (call == MEMALIGN)
        start = memalign(alignment, size);
    else
        start = call == MALLOC   ? malloc(size)
                : call == CALLOC ? calloc(1, size)
                                 : realloc(old, size);
    blocks_note_allocating(false);
    if (!start && (!may_run_out || errno != ENOMEM))
        fail("a request for %zu bytes has failed for no reason, with errno %d", size, errno);
    if ((uintptr_t)start % (call == MEMALIGN || call == POSIX_MEMALIGN ? alignment : 16))
        fail("a new block is not aligned: %p", start);
    if (start && call == CALLOC && !(ends_hold(start, size, 0) && !((char *)start)[size / 2]))
        fail("calloc has returned bytes that are not zero: %zu at %p", size, start);
    return start;
}

void block_make(size_t slot, enum call call, size_t size, size_t alignment)
{
    struct block *block = claim(slot);
    if (block && block->start && (call != REALLOC || block->is_unreadable))
        release(block);
    unsigned char *start = block ? allocate(call, block->start, size, alignment) : NULL;
    if (start && call == REALLOC && block->start &&
        !is_all(start, checked_bytes(size < block->size ? size : block->size), block->filling))
        fail("realloc has lost a block's contents: %zu bytes at %p", size, (void *)start);
    if (start) {
        bool is_changed_by_fork = block->is_changed_by_fork;
        fill(block, start, size);
        block->is_changed_by_fork = is_changed_by_fork;
    }
    finish(block);
}

void block_free(size_t slot)
{
    struct block *block = claim(slot);
    if (block)
        release(block);
    finish(block);
}

static void map_file_over(void *pages, size_t bytes)
{
    if (file < 0)
        EXPECT((file = memfd_create("window", 0)) >= 0 && ftruncate(file, FILE_BYTES) == 0);
    EXPECT(mmap(pages, bytes < FILE_BYTES ? bytes : FILE_BYTES, PROT_READ | PROT_WRITE,
                MAP_SHARED | MAP_FIXED, file, 0) == pages);
}

static void change_pages(struct block *block)
{
    char *pages = (char *)(((uintptr_t)block->start + PAGE - 1) / PAGE * PAGE);
    size_t bytes = any_scale((size_t)((char *)block->start + block->size - pages) / PAGE) * PAGE;
    size_t kind = below(6);
    block->is_unreadable = kind < 2;
    block->is_changed_by_fork |= kind == 2 || kind == 3;
    if (kind == 0)
        EXPECT(mprotect(pages, bytes, one_in(2) ? PROT_NONE : PROT_READ) == 0);
    else if (kind == 1)
        map_file_over(pages, bytes);
    else if (kind == 5)
        (void)mlock(pages, PAGE); /* an ordinary user may be over the limit */
    else
        madvise(pages, bytes,
                kind == 2   ? MADV_DONTFORK
                : kind == 3 ? MADV_WIPEONFORK
                            : MADV_DONTDUMP);
}

void block_change_pages(size_t slot)
{
    struct block *block = claim(slot);
    if (block && block->size >= LARGE && !block->is_unreadable)
        change_pages(block);
    finish(block);
}

static void ask_about(struct block *block)
{
    if (!block->start)
        return;
    if (!memmgr_is_live(block->start))
        fail("a live block is called free: %zu bytes at %p", block->size, (void *)block->start);
    if (malloc_usable_size(block->start) < block->size)
        fail("a live block has shrunk: %zu bytes at %p", block->size, (void *)block->start);
}

void block_ask_about(size_t slot)
{
    struct block *block = claim(slot);
    if (block)
        ask_about(block);
    finish(block);
}

/* No other thread gets a turn in between, unless this one is stalled. */
void blocks_ask_about_newest(void)
{
    for (size_t i = 0, first = below(4); first + i < NEWEST; i += 4) {
        struct block *block = claim(newest[last_stalled][first + i]);
        if (block) {
            ask_about(block);
            block->is_busy = false;
        }
        size_t begun = allocations_begun;
        const void *freed = first + i < freed_count ? newest_freed[first + i] : NULL;
        if (freed && memmgr_is_live(freed) && begun == allocations_begun)
            fail("a freed block is called live: %p", freed);
    }
    scheduler_end_call();
}

void blocks_after_fork_in_child(void)
{
    for (struct block *block = blocks; block <= blocks + highest_slot; block++)
        if (block->is_changed_by_fork)
            block->is_unreadable = true;
}

void blocks_free_all(void)
{
    for (size_t slot = 0; slot <= highest_slot; slot++)
        if (blocks[slot].start)
            block_free(slot);
    char page[PAGE];
    for (off_t at = 0; file >= 0 && pread(file, page, PAGE, at) > 0; at += (off_t)PAGE)
        if (!is_all(page, PAGE, 0))
            fail("a later block has been written to the file that was mapped over a freed one");
}
