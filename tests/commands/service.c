/* A service for the commands that ask a running process. It obeys a word on each line of its input,
 * and answers with the bytes that it has asked for and not freed. */
#include "../support/process.h"
#include "../support/random.h"

#include <stdatomic.h>
#include <sys/prctl.h>

enum { MOST = 1 << 18, WORKERS = 4, NOBODY = 65534 };

static struct {
    void *start;
    size_t size;
} blocks[MOST];
static size_t count;
static atomic_size_t live;
static pthread_barrier_t all_done;

static void fill(void)
{
    for (uint64_t seed = 1; live < 200 * MIB && count < MOST; count++) {
        size_t size = random_size(&seed, 6, count % 100 ? 13 : 20);
        blocks[count].start = memset(malloc(size), 1, size);
        live += blocks[count].size = size;
    }
}

static void *drop_a_share_and_sleep(void *number)
{
    for (size_t i = (uintptr_t)number; i < count; i += WORKERS) {
        if (i % 21) {
            free(blocks[i].start);
            live -= blocks[i].size;
        }
    }
    pthread_barrier_wait(&all_done);
    pause();
    return NULL;
}

static void drop(void)
{
    pthread_barrier_init(&all_done, NULL, WORKERS + 1);
    for (uintptr_t i = 0; i < WORKERS; i++)
        start_thread(drop_a_share_and_sleep, (void *)i);
    pthread_barrier_wait(&all_done);
}

/* Its pages stay for three times the pause. */
static void earn_a_reserve(void)
{
    for (size_t batch = 0; batch < 2; batch++) {
        usleep(batch ? 2500000 : 0);
        free(memset(malloc(30 * MIB), 1, 30 * MIB));
    }
}

/* A few calls a second, after so many that it seldom looks at the clock. */
static void *work_lightly(void *unused)
{
    for (size_t call = 0;; call++) {
        free(malloc(50));
        if (call > 100000)
            usleep(100000);
    }
    return unused;
}

static __attribute__((noinline)) void *leak_a_session(void)
{
    return memset(malloc(50000), 1, 50000);
}

static void *leak(void *unused)
{
    for (;;) {
        blocks[MOST - 1].start = leak_a_session();
        for (size_t call = 0; call < 500; call++)
            free(malloc(100 + 50 * (call % 40)));
        usleep(2000);
    }
    return unused;
}

static void obey(const char *word)
{
    if (strcmp(word, "fill\n") == 0)
        fill();
    if (strcmp(word, "drop\n") == 0)
        drop();
    if (strcmp(word, "reserve\n") == 0)
        earn_a_reserve();
    if (strcmp(word, "light\n") == 0 || strcmp(word, "leak\n") == 0)
        start_thread(word[1] == 'i' ? work_lightly : leak, NULL);
    if (strcmp(word, "nobody\n") == 0)
        EXPECT(chroot(".") == 0 && setuid(NOBODY) == 0);
    if (strcmp(word, "rename\n") == 0)
        prctl(PR_SET_NAME, "a\"b\\c\nd\xC3", 0, 0, 0);
    if (strcmp(word, "exec\n") == 0)
        execlp("sleep", "sleep", "60", NULL);
    if (strcmp(word, "fork\n") == 0 && fork() == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
        pause();
    }
}

int main(void)
{
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
    for (char word[20]; fgets(word, sizeof word, stdin); (void)fflush(stdout)) {
        obey(word);
        printf("%zu\n", (size_t)live);
    }
    return 0;
}
