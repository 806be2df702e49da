/* What glibc's allocation functions do at their edges. */
#include "../support/random.h"
#include "cases.h"

#include <dlfcn.h>
#include <sys/mman.h>

#define EXPECT_ENOMEM(call) (errno = 0, EXPECT(!(call) && errno == ENOMEM))

/* Volatile, so that the compiler does not reason about them. */
static volatile size_t impossible[] = {SIZE_MAX,           SIZE_MAX - 15,           SIZE_MAX - 4096,
                                       SIZE_MAX - 4 * MIB, (size_t)PTRDIFF_MAX + 1, PTRDIFF_MAX,
                                       (size_t)1 << 60};
static volatile size_t wraps_when_doubled = SIZE_MAX / 2 + 9;

CASE(impossible_sizes_set_enomem_and_keep_the_block)
{
    EACH_SIZE(size) {
        char *block = filled(size);
        for (size_t i = 0; i < COUNT_OF(impossible); i++) {
            EXPECT_ENOMEM(malloc(impossible[i]));
            EXPECT_ENOMEM(calloc(1, impossible[i]));
            EXPECT_ENOMEM(realloc(NULL, impossible[i]));
            EXPECT_ENOMEM(realloc(block, impossible[i]));
            EXPECT_ENOMEM(memalign(4096, impossible[i]));
            EXPECT_ENOMEM(aligned_alloc(64, impossible[i]));
            EXPECT_ENOMEM(valloc(impossible[i]));
            EXPECT_ENOMEM(pvalloc(impossible[i]));
        }
        EXPECT_ENOMEM(calloc(wraps_when_doubled, 2));
        EXPECT_ENOMEM(reallocarray(block, 2, wraps_when_doubled));
        EXPECT(is_all(block, size, 'k'));
        errno = EDOM;
        free(block);
        free(NULL);
        EXPECT(errno == EDOM);
    }
}

CASE(size_zero_gives_unique_blocks)
{
    void *aligned = NULL;
    EXPECT(posix_memalign(&aligned, 64, 0) == 0);
    void *blocks[] = {malloc(0),    malloc(0),        calloc(0, 9),
                      calloc(9, 0), realloc(NULL, 0), reallocarray(NULL, 0, 1),
                      valloc(0),    pvalloc(0),       aligned};
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        EXPECT(memmgr_is_live(blocks[i]));
        errno = EDOM;
        EXPECT(!realloc(blocks[i], 0) && errno == EDOM && !memmgr_is_live(blocks[i]));
    }
    EXPECT(malloc_usable_size(NULL) == 0);
}

CASE(usable_bytes_are_writable_and_survive_realloc)
{
    for (size_t size = 1; size < 80 * MIB; size += 1 + (size > 1100) * size / 2) {
        char *block = malloc(size);
        char *neighbour = filled(size < MIB ? size : 1);
        size_t usable = malloc_usable_size(block);
        EXPECT((uintptr_t)block % 16 == 0 && usable >= size);
        memset(block, 'u', usable);
        EXPECT(malloc_usable_size(block) == usable && neighbour[0] == 'k');
        EXPECT((block = realloc(block, 2 * usable)) && is_all(block, usable, 'u'));
        EXPECT((block = realloc(block, size / 3 + 1)) && is_all(block, size / 3 + 1, 'u'));
        free(block);
        free(neighbour);
    }
}

static void check_aligned(void *(*allocate)(size_t, size_t), size_t alignment, size_t expected,
                          size_t size)
{
    char *blocks[4]; /* several, since the first is often aligned by luck */
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i] = allocate(alignment, size);
        EXPECT(blocks[i] && (uintptr_t)blocks[i] % expected == 0 &&
               malloc_usable_size(blocks[i]) >= size);
        blocks[i][0] = blocks[i][size - 1] = 1;
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
}

static void *through_posix_memalign(size_t alignment, size_t size)
{
    void *block;
    return posix_memalign(&block, alignment, size) == 0 ? block : NULL;
}

CASE(alignments_are_honoured_or_refused)
{
    for (size_t alignment = 8; alignment <= 128 * MIB; alignment *= 2) {
        check_aligned(through_posix_memalign, alignment, alignment, 1);
        check_aligned(aligned_alloc, alignment, alignment, alignment);
        check_aligned(memalign, alignment - 1, alignment, alignment + 1);
    }
    check_aligned(memalign, 0, 16, 1);
    EXPECT(!memalign(wraps_when_doubled, 1) && errno == EINVAL);
    EXPECT_ENOMEM(memalign(wraps_when_doubled - 8, 1));

    void *output = &output;
    static const size_t bad[] = {0, 1, 2, 4, 12, 24, 4097, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        EXPECT(posix_memalign(&output, bad[i], 64) == EINVAL);
    errno = 0;
    EXPECT(posix_memalign(&output, 4096, impossible[1]) == ENOMEM && errno == ENOMEM);
    EXPECT(posix_memalign(&output, (size_t)1 << 62, 64) == ENOMEM && output == &output);

    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    EACH_SIZE(size) {
        void *rounded = pvalloc(size);
        EXPECT(((uintptr_t)valloc(size) | (uintptr_t)rounded) % page == 0);
        EXPECT(malloc_usable_size(rounded) >= (size + page - 1) / page * page);
    }
}

CASE(a_reused_block_has_the_alignment_asked_for)
{
    void *blocks[64] = {0};
    uint64_t seed = 1;
    for (size_t step = 0; step < 50000; step++) {
        void **slot = &blocks[step % COUNT_OF(blocks)];
        size_t alignment = (size_t)1 << random_between(&seed, 4, 12);
        size_t size = random_size(&seed, 3, 17);
        free(*slot);
        *slot = memalign(alignment, size);
        EXPECT(*slot && (uintptr_t)*slot % alignment == 0 && malloc_usable_size(*slot) >= size);
    }
}

CASE(calloc_zeroes_used_and_locked_pages)
{
    EACH_SIZE(size) {
        for (int locked = 0; locked < 2; locked++) {
            char *dirty = filled(size);
            EXPECT(!locked || mlock(dirty, size < MIB ? size : MIB) == 0);
            free(dirty);
            if (locked)
                malloc_trim(0);
            char *block = calloc(1, size);
            EXPECT(block && is_all(block, size, 0));
            free(block);
        }
    }
}

CASE(newer_and_older_names_of_free_work)
{
    static const char *const names[] = {"cfree", "free_sized", "free_aligned_sized"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        void (*release)(void *, size_t, size_t);
        *(void **)&release = dlsym(RTLD_DEFAULT, names[i]);
        void *block = aligned_alloc(64, 64);
        release(block, 64, 64);
        EXPECT(!memmgr_is_live(block));
    }
}

CASE(control_functions_describe_this_heap)
{
    EACH_SIZE(size) {
        struct mallinfo2 before = mallinfo2();
        void *block = malloc(size);
        struct mallinfo2 after = mallinfo2();
        size_t growth = after.uordblks + after.hblkhd - before.uordblks - before.hblkhd;
        EXPECT(growth >= size && growth < 2 * size + 32);
        free(block);
    }
    struct mallinfo (*old_mallinfo)(void);
    *(void **)&old_mallinfo = dlsym(RTLD_DEFAULT, "mallinfo");
    EXPECT(old_mallinfo().uordblks == (int)mallinfo2().uordblks);

    errno = EDOM;
    EXPECT(mallopt(M_TRIM_THRESHOLD, 1) == 1 && mallopt(12345, 1) == 1 &&
           mallopt(M_MXFAST, 9999) == 0);
    EXPECT(errno == EDOM);

    char *text = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&text, &length);
    EXPECT(malloc_info(1, stream) == EINVAL && malloc_info(0, stream) == 0);
    stderr = stream;
    malloc_stats();
    EXPECT(fflush(stream) == 0 && strncmp(text, "<malloc version=\"1\">", 20) == 0 &&
           strstr(text, "in use bytes"));
}

CASE(is_live_is_exact_on_any_address)
{
    EACH_SIZE(size) {
        char *first = filled(size);
        char *block = filled(size);
        if (size > 64 && size < MIB)
            memcpy(block, first - 32, 48); /* a copy of a real header */
        for (size_t offset = 0; offset < size; offset += 1 + offset / 64)
            EXPECT(memmgr_is_live(block + offset) == (offset == 0));
        free(block);
        if (size < KIB && slabs_are_on())
            memset(block, 0, size); /* wipes out the mark of a free cell */
        EXPECT(!memmgr_is_live(block) && memmgr_is_live(first));
    }
    for (uintptr_t address = 1; address; address *= 2)
        EXPECT(!memmgr_is_live((void *)address) && !memmgr_is_live((void *)(address - 1)));
    EXPECT(!memmgr_is_live(&program_arguments) && !memmgr_is_live(program_arguments));
}

CASE(live_figures_need_no_counting)
{
    memmgr_stats before;
    memmgr_stats after;
    memmgr_get_stats(&before, sizeof before);
    size_t blocks = 0;
    size_t bytes = 0;
    EACH_SIZE(size) {
        bytes += malloc_usable_size(malloc(size));
        blocks++;
    }
    churn();
    memmgr_get_stats(&after, sizeof after);
    EXPECT(after.live_blocks - before.live_blocks == blocks &&
           after.live_bytes - before.live_bytes == bytes);
    EXPECT(after.allocations == 0 &&
           after.mapped_bytes == after.live_bytes + after.free_bytes + after.overhead_bytes);
}

CASE(freed_blocks_cannot_steer_malloc)
{
    static char target[64];
    EACH_SIZE(size) {
        void **blocks[] = {filled(size), filled(size), filled(size), filled(size)};
        free(blocks[0]), free(blocks[2]);
        for (size_t word = 0; word < 3 && size < MIB; word++) {
            EXPECT(blocks[2][word] != blocks[0]);
            blocks[2][word] = target;
        }
        for (size_t i = 0; i < 4; i++)
            EXPECT(memmgr_is_live(malloc(size)));
    }
}

CASE(blocks_of_glibcs_own_go_back_to_it)
{
    void *(*glibc_malloc)(size_t);
    *(void **)&glibc_malloc = dlsym(RTLD_DEFAULT, "__libc_malloc");
    EXPECT(glibc_malloc);
    EACH_SIZE(size) {
        free(filled(size));
        char *block = memset(glibc_malloc(size), 'p', size);
        EXPECT(!memmgr_is_live(block) && malloc_usable_size(block) >= size);
        EXPECT((block = realloc(block, 3 * size)) && is_all(block, size, 'p'));
        free(block);
    }
    size_t before = resident();
    for (size_t i = 0; i < 2048; i++)
        free(memset(glibc_malloc(64 * KIB), 'p', 64 * KIB));
    EXPECT(resident() < before + 32 * MIB);
}

/* The key can be worked out from a header. Neither it nor a header that gives it away is left in
 * memory that becomes a new block. */
CASE(new_blocks_do_not_give_away_the_key_of_the_headers)
{
    enum { WORDS = 256, BLOCKS = 3000 };
    static uintptr_t *made[BLOCKS];
    void *volatile known = malloc(5000);
    const uintptr_t *checksum = (const uintptr_t *)((uintptr_t)known - sizeof *checksum);
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): memmgr has written it */
    uintptr_t key = (*checksum - 1) ^ (uintptr_t)known ^ malloc_usable_size(known) << 28;
    for (size_t i = 0; i < BLOCKS; i++)
        made[i] = malloc(i % 2 ? 64 : 1200);
    void *above = filled(200 * KIB);
    for (size_t i = 0; i < BLOCKS; i++)
        free(made[i]);
    usleep(300000);
    churn();
    for (size_t i = 0; i < BLOCKS; i++) {
        const volatile uintptr_t *fresh = made[i] = malloc(WORDS * sizeof *fresh);
        for (size_t word = 0; word < WORDS; word++)
            EXPECT((fresh[word] ^ key) >> 48 != 0 || key >> 48 == 0);
    }
    free(above);
}

CASE(calloc_clears_every_usable_byte)
{
    for (size_t size = 1; size < MIB; size += size / 7 + 1) {
        for (size_t round = 0; round < 20; round++) {
            void *dirty = malloc(size + size / 9);
            free(memset(dirty, 0xFF, malloc_usable_size(dirty)));
            void *block = calloc(size, 1);
            EXPECT(block && is_all(block, malloc_usable_size(block), 0));
            free(memset(block, 0xFF, malloc_usable_size(block)));
        }
    }
}
