/* A program with known behaviour, for the tests of reports and of misuse: subject MODE [NUMBER]. */
#include "../preload/served.h"
#include "../support/process.h"

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define NAMED __attribute__((noinline))

static size_t number;
static void *volatile kept;

/* The test looks for this address in the report. */
static char *announced(char *pointer)
{
    printf("%p\n", (void *)pointer);
    (void)fflush(stdout);
    return pointer;
}

NAMED static char *make_block(void)
{
    char *block = kept = malloc(number);
    EXPECT(block);
    return block;
}

NAMED static void *drop_block(void *block)
{
    free(block);
    kept = NULL;
    return block;
}

static void in_thread(void *(*work)(void *), void *argument)
{
    EXPECT(pthread_join(start_thread(work, argument), NULL) == 0);
}

static void double_free(void)
{
    free(drop_block(announced(make_block())));
}

static void double_free_much_later(void)
{
    static char *blocks[3000];
    size_t count = number > MIB ? 3 : COUNT_OF(blocks);
    for (size_t i = 0; i < count; i++)
        blocks[i] = make_block();
    announced(blocks[count / 2]);
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
    malloc_trim(0);
    free(blocks[count / 2]);
}

/* The write wipes out the cell's mark, so only its slab can tell. */
static void double_free_after_write(void)
{
    char *block = memset(drop_block(announced(make_block())), 0, number);
    drop_block(block);
    malloc_trim(0);
}

static void *_Atomic handed_over;

static void *free_and_linger(void *block)
{
    handed_over = drop_block(block);
    pause();
    return NULL;
}

static void double_free_across_threads(void)
{
    start_thread(free_and_linger, announced(make_block()));
    while (!handed_over)
        sched_yield();
    free(handed_over);
}

static void realloc_freed(void)
{
    kept = realloc(drop_block(announced(make_block())), 2 * number);
}

static void free_inside(void)
{
    char *block = make_block();
    if (number > 64 && number < MIB)
        memcpy(block, make_block() - 16, 16); /* a real header, in the wrong place */
    free(announced(block + (number > 16 ? 16 : 8)));
}

static void free_inside_in_thread(void)
{
    in_thread(drop_block, announced(make_block() + number / 2 + 1));
}

static void free_stack(void)
{
    _Alignas(16) char local[64] = "";
    free(announced(local + 16));
}

static void overflow(void)
{
    char *block = announced(make_block());
    block[number] = 0;
    drop_block(block);
}

static void overflow_and_free_neighbour(void)
{
    char *block = make_block();
    char *neighbour = announced(make_block());
    EXPECT(neighbour > block && neighbour < block + number + 40);
    memset(block, 'x', number + 40);
    drop_block(neighbour);
}

static void overflow_into_neighbour_and_free(void)
{
    char *block = announced(make_block());
    kept = make_block();
    memset(block, 'x', number + 40);
    drop_block(block);
}

static void *outlive_first_thread(void *first)
{
    pthread_join((pthread_t)first, NULL);
    make_block();
    return NULL;
}

static void first_thread_leaves(void)
{
    start_thread(outlive_first_thread, (void *)pthread_self());
    pthread_exit(NULL);
}

static void overflow_and_keep(void)
{
    announced(make_block())[number] = 'x';
}

static void write_after_free(void)
{
    ((char *)drop_block(announced(make_block())))[number / 2] = 1;
}

NAMED static void hold_large(void)
{
    for (size_t i = 0; i < 600; i++)
        kept = malloc(100000);
}

NAMED static void hold_small(void)
{
    for (size_t i = 0; i < 300000; i++)
        kept = malloc(100);
}

NAMED static void hold_nothing(void)
{
    for (size_t i = 0; i < 2000; i++)
        free(kept = malloc(50000));
}

NAMED static void through_alloca(void)
{
    kept = __builtin_alloca(number + 1);
    hold_small();
    kept = NULL;
}

static void hold_in_handler(int signal_number)
{
    kept = malloc(777000 + 0 * (size_t)signal_number);
}

NAMED static void holders(void)
{
    hold_large();
    through_alloca();
    hold_nothing();
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = hold_in_handler}, NULL);
    (void)raise(SIGUSR1);
    kept = NULL;
}

static void *make_some(void *unused)
{
    for (size_t i = 0; i < number; i++) {
        kept = malloc(1024);
        free(realloc(calloc(1, 64), 128));
    }
    return unused;
}

static void counted(void)
{
    for (size_t i = 0; i < 4; i++)
        in_thread(make_some, NULL);
}

static void peak(void)
{
    drop_block(make_block());
}

static void churn_for_ever(void)
{
    for (size_t i = 0;; i++)
        free(malloc(100 * KIB + i % 2 * MIB));
}

static void leave_in_handler(int signal_number)
{
    _exit(signal_number == SIGTERM ? 7 : 1);
}

/* Nearly always inside malloc, if `number` is not 0, and otherwise idle. */
static void serve(void)
{
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = leave_in_handler}, NULL);
    announced(make_block());
    if (number)
        churn_for_ever();
    for (;;)
        pause();
}

static void forks(void)
{
    EXPECT(chdir("/") == 0);
    for (size_t i = 0; i < 2; i++)
        if (fork() == 0)
            exit(0);
    while (wait(NULL) > 0)
        continue;
}

static void reuse_descriptors(void)
{
    close(STDERR_FILENO);
    for (int fd = 2; fd < 2048; fd++)
        if (close(fd) == 0 || fd < 32)
            dup2(STDOUT_FILENO, fd);
}

/* Prints the MiB that it could get, twice. */
static void fill(void)
{
    for (size_t round = 0; round < 2; round++) {
        printf("%zu\n", fill_to_failure(&number, 1) / MIB);
        number = number < KIB ? 100 * KIB : 200;
    }
}

static void fill_after_the_system_refused(void)
{
    struct rlimit before;
    EXPECT(getrlimit(RLIMIT_AS, &before) == 0);
    EXPECT(setrlimit(RLIMIT_AS, &(struct rlimit){0, before.rlim_max}) == 0);
    for (size_t i = 0; i < 1000; i++)
        fill_to_failure(&number, 1);
    EXPECT(setrlimit(RLIMIT_AS, &before) == 0);
    fill();
}

static void one_block_after_filling_the_cache(void)
{
    static void *blocks[20000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = malloc(16 + i % 64 * 16);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) /* so that each cached cell pins a slab */
        free(blocks[i * 7919 % COUNT_OF(blocks)]);
    EXPECT(kept = malloc(number));
}

static void failed_realloc(void)
{
    char *block = memset(make_block(), 'k', number);
    EXPECT(!realloc(block, (size_t)1 << 60) && is_all(block, number, 'k'));
}

/* Prints which of three holes, of 2000, 1000 and 3000 bytes, serves 900; 3 for none. */
static void fit(void)
{
    static const size_t sizes[] = {2000, 1000, 3000};
    void *holes[3];
    for (size_t i = 0; i < 3; i++) {
        holes[i] = malloc(sizes[i]);
        kept = malloc(1500);
    }
    for (size_t i = 0; i < 3; i++)
        free(holes[i]);
    void *block = malloc(900);
    size_t chosen = 0;
    while (chosen < 3 && holes[chosen] != block)
        chosen++;
    printf("%zu\n", chosen);
}

/* Allocates among `number` holes that are slightly too small, for callgrind to count. */
NAMED static void allocate_among_holes(void)
{
    for (size_t i = 0; i < 2000; i++)
        kept = malloc(1200);
}

static void holes(void)
{
    void **blocks = malloc(2 * number * sizeof *blocks);
    for (size_t i = 0; i < 2 * number; i++)
        blocks[i] = malloc(1100);
    for (size_t i = 0; i < 2 * number; i += 2)
        free(blocks[i]);
    allocate_among_holes();
}

NAMED static void make_pairs(void)
{
    for (size_t i = 0; i < number; i++)
        free(malloc(48));
}

NAMED static void make_aligned_pairs(void)
{
    for (size_t i = 0; i < number; i++)
        free(aligned_alloc(64, i % 2 ? 192 : 4096));
}

static void pairs_after_trim(void)
{
    static void *blocks[3000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = malloc(48);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        if (i % 300)
            free(blocks[i]);
    EXPECT(malloc_trim(0));
    make_pairs();
}

static void sparse(void)
{
    static void *blocks[4000];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = malloc(number * (1 + i * 7 % 5) / 3);
    for (size_t i = 0; i < COUNT_OF(blocks); i += 3)
        free(blocks[i]);
}

#define MODE(name)  \
    {               \
#name, name \
    }

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } modes[] = {MODE(double_free),
                 MODE(double_free_much_later),
                 MODE(double_free_after_write),
                 MODE(double_free_across_threads),
                 MODE(realloc_freed),
                 MODE(free_inside),
                 MODE(free_inside_in_thread),
                 MODE(free_stack),
                 MODE(overflow),
                 MODE(overflow_and_free_neighbour),
                 MODE(overflow_into_neighbour_and_free),
                 MODE(fill_after_the_system_refused),
                 MODE(one_block_after_filling_the_cache),
                 MODE(first_thread_leaves),
                 MODE(overflow_and_keep),
                 MODE(write_after_free),
                 MODE(holders),
                 MODE(counted),
                 MODE(peak),
                 MODE(serve),
                 MODE(forks),
                 MODE(reuse_descriptors),
                 MODE(fill),
                 MODE(failed_realloc),
                 MODE(fit),
                 MODE(holes),
                 MODE(make_pairs),
                 MODE(make_aligned_pairs),
                 MODE(pairs_after_trim),
                 MODE(sparse)};
    expect_served();
    number = argc > 2 ? strtoul(argv[2], NULL, 10) : 0;
    for (size_t i = 0; getenv("WARM") && i < 300; i++) /* gets past a size's first, tagged blocks */
        drop_block(make_block());
    for (size_t i = 0; argc > 1 && i < COUNT_OF(modes); i++) {
        if (strcmp(argv[1], modes[i].name) == 0) {
            modes[i].run();
            return 0;
        }
    }
    fail("no such mode");
}
