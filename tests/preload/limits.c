/* The heap within the limits that a process can be put under. */
#include "cases.h"

#include <limits.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static void *fill_with_small_blocks(void *unused)
{
    EXPECT(fill_to_failure(&(size_t){640}, 1) > 200 * MIB);
    return unused;
}

CASE(address_space_limit)
{
    struct rlimit limit;
    getrlimit(RLIMIT_AS, &limit);
    if (limit.rlim_cur != 256 * MIB) {
        EXPECT(setrlimit(RLIMIT_AS, &(struct rlimit){256 * MIB, 256 * MIB}) == 0);
        EXPECT(execv("/proc/self/exe", program_arguments) == 0);
    }
    static const size_t mixed[] = {24, 200, 1500, 9000, 70000, 300000, 2 * MIB};
    EXPECT(fill_to_failure(mixed, COUNT_OF(mixed)) > 200 * MIB);
    EXPECT(fill_to_failure(&(size_t){8 * MIB}, 1) > 200 * MIB);
    pthread_join(start_thread(fill_with_small_blocks, NULL), NULL);
    EXPECT(fill_to_failure(&(size_t){200 * MIB}, 1) == 200 * MIB);
}

CASE(mlockall_fits_the_default_limit)
{
    EXPECT(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}) == 0);
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[2] = {0};
    EXPECT(syscall(SYS_capset, &header, none) == 0); /* or the limit would not bind root */
    for (size_t round = 0; round < 5; round++) {
        for (size_t size = 16; size <= 64 * KIB; size *= 2)
            filled(size);
        EXPECT(round || mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    }
    EXPECT(fill_to_failure(&(size_t){5000}, 1) > 2 * MIB);
    EXPECT(is_all(calloc(1, MIB), MIB, 0));
}

#define ALLOW(name)                                        \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

CASE(a_sandbox_that_allows_only_what_glibc_needs)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(mremap),
        ALLOW(mprotect),
        ALLOW(madvise),
        ALLOW(brk),
        ALLOW(futex),
        ALLOW(write),
        ALLOW(exit),
        ALLOW(exit_group),
        ALLOW(getrandom),
        ALLOW(clock_gettime),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                 &(struct sock_fprog){COUNT_OF(rules), rules}) == 0);
    static void *blocks[2048];
    for (size_t round = 0; round < 2; round++) {
        churn();
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            size_t size = (size_t)64 << i % 13;
            EXPECT(blocks[i] = i % 2 ? calloc(1, size) : memalign(4096, size));
            memset(blocks[i], 1, size);
        }
        for (size_t size = MIB; size <= 128 * MIB; size *= 2)
            EXPECT(blocks[0] = realloc(blocks[0], size));
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            free(blocks[i]);
        malloc_trim(0);
    }
    _exit(0);
}

CASE(many_large_blocks_take_few_mappings)
{
    static void *blocks[20000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        EXPECT(blocks[i] = malloc(200 * KIB));
    for (size_t i = 0; i < COUNT_OF(blocks); i += 2)
        free(blocks[i]);
    EXPECT(mapping_count() < 200);
}

CASE(a_mapping_in_the_way_of_the_pool)
{
    uintptr_t pool = (uintptr_t)malloc(1) / MIB * MIB;
    char *obstacle = mmap((void *)(pool + 2 * MIB), MIB, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    EXPECT(obstacle != MAP_FAILED);
    memset(obstacle, 'o', MIB);
    for (size_t i = 0; i < 100000; i++)
        filled(100);
    churn();
    EXPECT(is_all(obstacle, MIB, 'o') && !memmgr_is_live(obstacle + 16));
}

/* The room for a pool's tables follows the 15 GiB that the pool may grow to. */
static void block_the_tables(size_t heap_bytes)
{
    uintptr_t room = (uintptr_t)malloc(1) / (2 * MIB) * (2 * MIB) + 15 * GIB;
    for (size_t size = 0; size < heap_bytes; size += MIB)
        filled(MIB);
    size_t obstacles = 0;
    for (uintptr_t at = room + 8 * MIB; at < room + 24 * MIB; at += 16 * KIB)
        obstacles += mmap((void *)at, 16 * KIB, PROT_NONE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == (void *)at;
    EXPECT(obstacles > 1000);
    uintptr_t last = 0;
    for (size_t i = 0; i < 100000; i++)
        last = (uintptr_t)filled(1000);
    EXPECT(last < room - 15 * GIB && memmgr_is_live((void *)last));
    churn();
}

CASE(a_mapping_where_the_tables_would_move_to)
{
    block_the_tables(0);
}

CASE(a_mapping_where_the_tables_would_grow)
{
    block_the_tables(8 * MIB);
}

static void *use_every_path(void *unused)
{
    EACH_SIZE(size)
        free(realloc(calloc(1, size), 2 * size));
    malloc_trim(0);
    return unused;
}

CASE(the_smallest_thread_stack)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    EXPECT(pthread_attr_setstacksize(&small, (size_t)PTHREAD_STACK_MIN) == 0);
    pthread_t thread;
    EXPECT(pthread_create(&thread, &small, use_every_path, NULL) == 0 &&
           pthread_join(thread, NULL) == 0);
}
