/* Programs that change what is round the allocator: the loader, signals, the kernel, its settings.
 */
#include "sandbox.h"
#include "workload.h"

#include <dlfcn.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

CASE(a_deepbind_plugin_shares_the_heap_and_is_found_by_its_callers_path)
{
    EXPECT(dlopen("$ORIGIN/libplugin.so", RTLD_LAZY | RTLD_DEEPBIND));
    void *(*replace)(void *, size_t);
    *(void **)&replace = dlsym(dlopen("libplugin.so", RTLD_NOW), "plugin_replace");
    EXPECT(replace);
    EACH_SIZE(size) {
        char *block = replace(filled(size), size);
        EXPECT(memmgr_is_live(block) && is_all(block, size, 'p'));
        free(block);
    }
}

CASE(where_glibcs_symbols_cannot_be_changed_only_a_deep_plugin_is_warned)
{
    int ends[2];
    EXPECT(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    intercept(SYS_mprotect, ANY_ARGUMENT, EACCES);
    void *libc = dlopen("libc.so.6", RTLD_NOW);
    EXPECT(dlsym(libc, "free") == dlsym(libc, "__libc_free") && write(ends[1], ">", 1) == 1);
    for (size_t i = 0; i < 2; i++)
        EXPECT(dlopen("libc.so.6", RTLD_NOW | RTLD_DEEPBIND));
    char text[1000] = "";
    EXPECT(read(ends[0], text, sizeof text - 1) > 0 &&
           strstr(text, ">memmgr: this system forbids") == text);
    EXPECT(strchr(text, '\n')[1] == '\0');
}

static volatile sig_atomic_t forks, is_child;

static void fork_in_handler(int signal_number)
{
    pid_t child = fork(); /* NOLINT(bugprone-signal-handler,cert-sig30-c): POSIX allows it */
    is_child = child == 0 && signal_number;
    if (child)
        expect_clean_exit(child);
    forks++;
    if (child)
        setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 200}, NULL);
}

CASE(a_signal_handler_forks_inside_any_call_and_the_child_goes_on)
{
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = fork_in_handler}, NULL);
    (void)raise(SIGALRM);
    for (size_t i = 0; forks < 150 && !is_child; i++) {
        free(malloc(16 + i * 7919 % 300000));
        (void)fflush(NULL);
    }
    (void)signal(SIGALRM, SIG_IGN);
    churn();
}

static void *open_pipes(void *unused)
{
    /* NOLINTBEGIN(cert-env33-c): these are the calls under test */
    enum { AT_ONCE = 12 };
    FILE *open_ones[AT_ONCE];
    for (size_t round = 0; round < 12; round++) {
        for (size_t i = 0; i < AT_ONCE; i++)
            EXPECT(open_ones[i] = popen("exit 0", "r"));
        for (size_t i = 0; i < AT_ONCE; i++)
            EXPECT(pclose(open_ones[i]) == 0);
    }
    /* NOLINTEND(cert-env33-c) */
    forks = 1;
    return unused;
}

CASE(fork_while_another_thread_is_in_popen)
{
    alarm(100);
    pthread_t thread = start_thread(open_pipes, NULL);
    while (!forks) {
        pid_t child = fork();
        if (!child)
            _exit(0);
        expect_clean_exit(child);
    }
    pthread_join(thread, NULL);
}

static void expect_zeros_after_use(void)
{
    for (size_t size = 4 * KIB; size <= 16 * MIB; size *= 8) {
        fill_heap(32 * MIB, 10, 20);
        free_all(NULL);
        malloc_trim(0);
        void *block = calloc(1, size);
        EXPECT(block && is_all(block, size, 0));
        free(block);
    }
}

CASE(calloc_gives_zeros_when_the_kernel_only_pretends_to_take_advice)
{
    expect_zeros_after_use();
    intercept(SYS_madvise, ANY_ARGUMENT, 0);
    expect_zeros_after_use();
}

CASE(a_kernel_without_the_newer_advice_still_gets_its_memory_back)
{
    enum { COLD = 20, POPULATE_WRITE = 23 };
    intercept(SYS_madvise, COLD, EINVAL);
    intercept(SYS_madvise, POPULATE_WRITE, EINVAL);
    intercept(SYS_getrandom, ANY_ARGUMENT, ENOSYS);
    size_t base = base_bytes();
    expect_zeros_after_use();
    fill_heap(128 * MIB, 12, 16);
    free_all_but_every(50);
    malloc_trim(0);
    expect_to_shrink(base + 24 * MIB, true);
}

CASE(the_heap_stays_usable_while_the_kernel_commits_no_more)
{
    fill_heap(16 * MIB, 4, 16);
    intercept(SYS_mmap, ANY_ARGUMENT, ENOMEM);
    intercept(SYS_mremap, ANY_ARGUMENT, ENOMEM);
    errno = 0;
    EXPECT(!malloc(64 * MIB) && errno == ENOMEM && !realloc(blocks[0], 20 * MIB));
    for (size_t i = 0; i < count; i += 2)
        free(blocks[i]);
    EXPECT(fill_to_failure((size_t[]){24, 700, 3000}, 3) > 4 * MIB);
}

static long faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

CASE(mallopt_keeps_a_prefaulted_heap_resident)
{
    EXPECT(mallopt(M_TRIM_THRESHOLD, -1) && mallopt(M_MMAP_MAX, 0));
    void *reserve = filled(80 * MIB);
    EXPECT(mallinfo2().hblks == 0);
    size_t peak = resident();
    free(reserve);
    for (size_t turn = 0; turn < 100; turn++) { /* long enough for idle pages to age */
        free(malloc(200 * KIB));
        usleep(10000);
    }
    EXPECT(resident() + MIB > peak);
    long before = faults();
    for (size_t i = 0; i < 1000; i++)
        filled(40 * KIB);
    /* Of 10,000 pages. What is left are those of the pool's own tables. */
    EXPECT_AT_MOST((size_t)(faults() - before) * 4 * KIB, 400 * (4 * KIB));
    EXPECT_AT_MOST(resident(), peak + MIB);
}

CASE(mallopt_keeps_as_much_as_it_is_told)
{
    size_t base = base_bytes();
    EXPECT(mallopt(M_TOP_PAD, 32 * MIB));
    fill_heap(128 * MIB, 12, 16);
    free_all(NULL);
    EXPECT(held() > base + 28 * MIB && held() < base + 64 * MIB);
}

CASE(malloc_stats_and_malloc_info_read_as_glibcs_do)
{
    free(memalign(64 * MIB, 48 * MIB));
    char *text = NULL;
    size_t length = 0;
    stderr = open_memstream(&text, &length);
    malloc_stats();
    EXPECT(malloc_info(0, stderr) == 0 && fflush(stderr) == 0);
    static const char *const parts[] = {
        "\nArena 0:\nsystem bytes     = ",
        "\nin use bytes     = ",
        "\nTotal (incl. mmap):\nsystem bytes     = ",
        "\nmax mmap regions =          1\nmax mmap bytes   =   50331648\n",
        "<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>",
        "</heap>\n<total type=\"fast\"",
        "<total type=\"mmap\" count=\"0\"",
        "<system type=\"max\" size=\"",
        "</malloc>\n"};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        if (!(text = strstr(text, parts[i])))
            fail("missing: %s", parts[i]);
}
