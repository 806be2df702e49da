/* The system refuses memory at the moment when the heap needs some to put things right. */
#include "workload.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

enum { SIZE = 4 * MIB };

static void set_limit(int resource, size_t bytes)
{
    EXPECT(setrlimit((unsigned)resource, &(struct rlimit){bytes, RLIM_INFINITY}) == 0);
}

CASE(later_blocks_never_reach_a_file_that_could_not_be_unmapped)
{
    int file = memfd_create("window", 0);
    char *window = valloc(SIZE);
    void *above = filled(200 * KIB);
    EXPECT(ftruncate(file, SIZE) == 0 &&
           mmap(window, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == window);
    const char *contents = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, file, 0);
    set_limit(RLIMIT_DATA, status_bytes("VmData:"));
    set_limit(RLIMIT_AS, MIB);
    free(window);
    set_limit(RLIMIT_DATA, RLIM_INFINITY);
    set_limit(RLIMIT_AS, RLIM_INFINITY);
    fill_heap(16 * MIB, 16, 21);
    EXPECT(is_all(contents, SIZE, 0));
    free(above);
}

CASE(later_blocks_are_writable_where_a_protection_could_not_be_undone)
{
    char *sealed = memset(valloc(SIZE), 1, SIZE);
    void *above = filled(200 * KIB);
    EXPECT(mprotect(sealed, SIZE, PROT_READ) == 0);
    set_limit(RLIMIT_DATA, status_bytes("VmData:") + MIB);
    free(sealed);
    EXPECT(!memmgr_is_live(sealed));
    set_limit(RLIMIT_DATA, RLIM_INFINITY);
    fill_heap(16 * MIB, 16, 21);
    free(above);
}

CASE(a_refused_realloc_under_a_profile_harms_no_block)
{
    enum { WHOLE = 4096, CUT = 1500 };
    EXPECT(setenv("MEMMGR_PROFILE_RATE", "64K", 1) == 0);
    restart_with("MEMMGR_PROFILE", "never-written");
    for (count = 0; count < 4000; count++)
        blocks[count] = memset(memalign(WHOLE, WHOLE), 'a', WHOLE);
    set_limit(RLIMIT_AS, status_bytes("VmSize:"));
    for (size_t size = MIB; size >= 16; size /= 2)
        for (size_t refusals = 0; refusals < 3;)
            refusals += !(blocks[count] = malloc(size));
    for (size_t i = 0; i < count; i += 2) {
        void *cut = realloc(blocks[i], CUT);
        blocks[i] = cut ? cut : blocks[i];
    }
    for (size_t i = 0; i < count; i++)
        EXPECT(is_all(blocks[i], i % 2 ? WHOLE : CUT, 'a'));
    syscall(SYS_exit_group, 0); /* which writes no profile */
}
