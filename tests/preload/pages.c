/* What a program asks of a block's pages ends with the block, and free pages cost it nothing. */
#include "workload.h"

#include <dlfcn.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>

enum { GUARD_INSTALL = 102, PROTECT = -1, LOCK = -2, LOCK_ON_FAULT = -3 };

static bool ask(void *pages, size_t size, int request)
{
    if (request == LOCK)
        return mlock(pages, size) == 0;
    if (request == LOCK_ON_FAULT)
        return mlock2(pages, size, MLOCK_ONFAULT) == 0;
    return (request == PROTECT ? mprotect(pages, size, PROT_NONE)
                               : madvise(pages, size, request)) == 0;
}

static void expect_ordinary_blocks(void)
{
    fill_heap(8 * MIB, 6, 13);
    pid_t child = fork();
    for (size_t i = 0; child == 0 && i < count; i++)
        EXPECT(is_all(blocks[i], 64, 'k'));
    if (child == 0)
        _exit(0);
    expect_clean_exit(child);
    EXPECT(status_bytes("VmLck:") == 0);
    free_all(NULL);
    malloc_trim(0);
}

CASE(requests_end_with_their_block)
{
    static const int requests[] = {MADV_DONTFORK, MADV_WIPEONFORK, GUARD_INSTALL, PROTECT,
                                   LOCK,          LOCK_ON_FAULT};
    for (size_t i = 0; i < 2 * COUNT_OF(requests); i++) {
        size_t size = i % 2 ? 3 * MIB : 128 * KIB;
        void *block = memset(valloc(size), 1, size);
        void *above = filled(200 * KIB);
        EXPECT(ask(block, size, requests[i / 2]) || requests[i / 2] == GUARD_INSTALL);
        free(block);
        expect_ordinary_blocks();
        free(above);
    }
}

CASE(requests_end_with_the_part_that_realloc_cuts_off)
{
    char *block = valloc(4 * MIB);
    EXPECT(ask(block + 3 * MIB, MIB, MADV_DONTFORK) && (block = realloc(block, 5 * MIB / 2)));
    expect_ordinary_blocks();
    free(block);
}

CASE(requests_end_with_a_block_that_realloc_has_made_medium)
{
    char *block = memset(valloc(200 * KIB), 1, 200 * KIB);
    void *above = filled(200 * KIB);
    EXPECT(ask(block, 200 * KIB, MADV_WIPEONFORK) && (block = realloc(block, 110 * KIB)));
    free(block);
    malloc_trim(0);
    expect_ordinary_blocks();
    free(above);
}

CASE(a_child_may_free_a_block_that_fork_has_left_out)
{
    char *block = memset(valloc(4 * MIB), 1, 4 * MIB);
    void *above = filled(200 * KIB);
    EXPECT(ask(block, 4 * MIB, MADV_DONTFORK));
    pid_t child = fork();
    if (child == 0) {
        free(block);
        fill_heap(16 * MIB, 16, 20);
        _exit(0);
    }
    expect_clean_exit(child);
    free(above);
}

CASE(checking_mode_frees_a_block_that_the_program_has_protected)
{
    restart_with("MEMMGR_CHECK", "1");
    for (size_t i = 0; i < 40; i++) {
        size_t size = i % 2 ? 40 * MIB : 256 * KIB;
        char *stack = memset(valloc(size), 1, 8 * KIB);
        EXPECT(ask(stack, 4 * KIB, PROTECT));
        free(stack);
    }
}

CASE(a_file_that_is_mapped_over_a_block_goes_with_it)
{
    enum { SIZE = 256 * KIB };
    int fd = memfd_create("data", 0);
    EXPECT(ftruncate(fd, SIZE) == 0);
    const char *file = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, fd, 0);
    for (int turn = 0; turn < 2; turn++) {
        char *below = filled(200 * KIB);
        char *block = turn ? valloc(SIZE) : malloc(SIZE + 64 * KIB);
        char *above = filled(200 * KIB);
        char *pages = block + -(uintptr_t)block % (size_t)getpagesize();
        EXPECT((turn ? mmap : mmap64)(pages, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                                      fd, 0) == pages);
        memset(pages, 'f', SIZE);
        free(block);
        expect_ordinary_blocks();
        EXPECT(is_all(file, SIZE, 'f') && is_all(below, 200 * KIB, 'k') &&
               is_all(above, 200 * KIB, 'k'));
    }
}

CASE(a_neighbour_keeps_its_request)
{
    char *pair[] = {valloc(256 * KIB), valloc(256 * KIB)};
    for (size_t i = 0; i < 2; i++)
        EXPECT(ask(memset(pair[i], 's', 256 * KIB), 256 * KIB, MADV_WIPEONFORK));
    free(pair[0]);
    pid_t child = fork();
    if (child == 0)
        _exit(!is_all(pair[1], 256 * KIB, 0));
    expect_clean_exit(child);
    free(pair[1]);
    expect_ordinary_blocks();
}

CASE(a_wish_for_huge_pages_ends_with_its_block)
{
    size_t before = held();
    for (count = 0; count < 25; count++)
        (void)ask(blocks[count] = valloc(8 * MIB), 8 * MIB, MADV_HUGEPAGE);
    filled(200 * KIB);
    free_all(NULL);
    for (size_t i = 0; i < 400; i++)
        memset(blocks[i] = malloc(500 * KIB), 'b', 100);
    EXPECT_AT_MOST(held(), before + 16 * MIB);
}

static void load_and_free(void)
{
    fill_heap(400 * MIB, 19, 21);
    filled(256 * KIB); /* it keeps the pool long */
    free_all(NULL);
}

CASE(freed_memory_leaves_the_limit_on_data_at_once)
{
    EXPECT(setrlimit(RLIMIT_DATA, &(struct rlimit){512 * MIB, 512 * MIB}) == 0);
    load_and_free();
    void *own = mmap(NULL, 400 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    EXPECT(own != MAP_FAILED);
    for (size_t size = 500; size < 10 * MIB; size *= 20) {
        size_t got = fill_to_failure(&size, 1);
        EXPECT(got > 40 * MIB && got < 112 * MIB);
    }
    EXPECT(munmap(own, 400 * MIB) == 0 && fill_to_failure(&(size_t){MIB}, 1) > 400 * MIB);
}

/* The mappings that a core dump would hold, as far as they are not files. */
static size_t dumped_bytes(void)
{
    FILE *smaps = fopen("/proc/self/smaps", "r");
    size_t total = 0;
    size_t size = 0;
    for (char line[512]; fgets(line, sizeof line, smaps);) {
        if (strncmp(line, "Size:", 5) == 0)
            size = strtoul(line + 5, NULL, 10) * KIB;
        total += strncmp(line, "VmFlags:", 8) == 0 && !strstr(line, " dd") ? size : 0;
    }
    (void)fclose(smaps);
    return total;
}

CASE(freed_memory_leaves_the_core_dump_and_comes_back)
{
    size_t before = dumped_bytes();
    load_and_free();
    EXPECT_AT_MOST(dumped_bytes(), before + 64 * MIB);
    fill_heap(300 * MIB, 19, 21);
    EXPECT(dumped_bytes() > before + 300 * MIB);
}

CASE(fork_works_beside_more_untouched_blocks_than_there_is_memory)
{
    struct sysinfo machine;
    EXPECT(sysinfo(&machine) == 0);
    if (status_figure("/proc/sys/vm/overcommit_memory", "", 10) != 0)
        skip("vm.overcommit_memory is not 0");
    size_t all = (machine.totalram + machine.totalswap) * machine.mem_unit;
    for (size_t parts = 4; parts <= 40; parts *= 10)
        for (size_t i = 0; i <= parts; i++)
            EXPECT(blocks[count++] = malloc(all / parts));
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    expect_clean_exit(child);
    EXPECT(!malloc(2 * all));
}

#ifdef __x86_64__
static char *volatile watched;
static volatile bool told;

static int on_munmap(char *start, size_t size)
{
    told |= watched >= start && watched < start + size;
    return (int)syscall(SYS_munmap, start, size);
}

static int on_madvise(char *start, size_t size, int advice)
{
    told |= advice == MADV_DONTNEED && watched >= start && watched < start + size;
    return (int)syscall(SYS_madvise, start, size, advice);
}

static void patch(const char *name, uintptr_t hook)
{
    char *entry = dlsym(dlopen("libc.so.6", RTLD_NOW), name);
    char *page = entry - (uintptr_t)entry % 4096;
    EXPECT(entry && !mprotect(page, 2 * (size_t)4096, PROT_READ | PROT_WRITE | PROT_EXEC));
    unsigned char jump[] = {0x48, 0xB8, [10] = 0xFF, 0xE0}; /* by way of a register */
    memcpy(jump + 2, &hook, sizeof hook);
    memcpy(entry, jump, sizeof jump);
}
#endif

CASE(hooks_that_are_patched_into_libc_see_pages_go)
{
#ifdef __x86_64__
    patch("munmap", (uintptr_t)on_munmap);
    patch("madvise", (uintptr_t)on_madvise);
    for (size_t size = MIB; size <= 4 * GIB; size *= 8) {
        char *buffer = memset(malloc(size), 'b', MIB);
        watched = buffer + MIB / 2;
        told = false;
        free(buffer);
        malloc_trim(0);
        EXPECT(told);
    }
#else
    skip("the hooks are x86-64 code");
#endif
}

static size_t locked_kib(void)
{
    char text[4096] = "";
    int fd = open("/proc/self/status", O_RDONLY);
    EXPECT(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    const char *line = strstr(text, "VmLck:");
    EXPECT(line);
    return strtoul(line + strlen("VmLck:"), NULL, 10);
}

static void expect_locked(const void *block, size_t size)
{
    size_t before = locked_kib();
    EXPECT(mlock(block, size) == 0 && locked_kib() == before);
}

CASE(freeing_a_locked_block_leaves_its_neighbours_locked)
{
    enum { BUFFER = 300000, KEY = 2000 };
    void *before = filled(KEY);
    void *buffer = filled(BUFFER);
    void *after = filled(KEY);
    if (mlock(before, KEY) || mlock(buffer, BUFFER) || mlock(after, KEY))
        skip("the limit on locked memory is too low");
    free(buffer);
    EXPECT(locked_kib() < BUFFER / KIB / 2);
    expect_locked(before, KEY);
    expect_locked(after, KEY);
}

CASE(mlockall_outlasts_a_locked_block)
{
    if (geteuid() != 0 || mlockall(MCL_CURRENT | MCL_FUTURE))
        skip("locking all memory needs root");
    void *buffer = filled(MIB);
    filled(MIB);
    EXPECT(mlock(buffer, MIB) == 0);
    free(buffer);
    expect_locked(filled(MIB), MIB);
}
