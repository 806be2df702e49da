#include "heap/threads.h"

#include "heap/pools.h"

#include <errno.h>

/* A new thread looks for this many dead ones, which is enough to keep up with them. */
enum { CHECKS_PER_THREAD = 4 };

static const struct cache empty_cache;

THREAD_LOCAL struct cache *own_cache;
THREAD_LOCAL struct cache *fast_cache = (struct cache *)&empty_cache;
THREAD_LOCAL struct cache *fast_cache_for_cells = (struct cache *)&empty_cache;
static THREAD_LOCAL bool ending;

struct lock threads_lock;
static struct cache *all, *spares, *next_to_check;
static unsigned forks;
static pthread_key_t exit_key;
static bool have_exit_key;
static enum fast_path fast_path;

const struct cache *threads_first_cache(void)
{
    return observe(all);
}

/* The thread holds a robust mutex for as long as it has the cache. If it ends with no destructor
 * run, because its first malloc came too late for one, the kernel marks the mutex. */
static void claim(struct cache *cache)
{
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&cache->alive, &robust);
    (void)pthread_mutex_trylock(&cache->alive);
    cache->forks_before = forks;
    cache->in_use = true;
}

static bool is_abandoned(struct cache *cache)
{
    if (!cache->in_use || cache == own_cache)
        return false;
    if (cache->forks_before != forks)
        return true;
    if (pthread_mutex_trylock(&cache->alive) != EOWNERDEAD)
        return false;
    pthread_mutex_consistent(&cache->alive);
    pthread_mutex_unlock(&cache->alive);
    return true;
}

static void retire(struct cache *cache)
{
    struct pool *home = cache->home;
    cache_move(cache, NULL);
    if (home)
        pools_leave(home);
    cache->in_use = false;
    cache->next_spare = spares;
    spares = cache;
    poke(caches_in_use, caches_in_use - 1);
}

static void use_cache(struct cache *cache)
{
    struct cache *none = (struct cache *)&empty_cache;
    own_cache = cache;
    fast_cache = cache && fast_path == FAST_PATH_OPEN ? cache : none;
    fast_cache_for_cells = cache && fast_path != FAST_PATH_SHUT ? cache : none;
}

static void on_thread_exit(void *value)
{
    struct cache *cache = value;
    use_cache(NULL);
    ending = true;
    cache_flush(cache); /* the long part, so outside the lock */
    lock_acquire(&threads_lock);
    pthread_mutex_unlock(&cache->alive);
    retire(cache);
    lock_release(&threads_lock);
}

static struct cache *create_cache(void)
{
    size_t bytes = round_up(cache_bytes_needed(), os_page_size());
    struct cache *cache = os_map(bytes);
    if (!cache)
        return NULL;
    if (!all) /* even a tiny program touches most of the first one */
        os_populate(cache, bytes);
    cache_init(cache);
    cache->next = all;
    publish(all, cache);
    return cache;
}

static struct cache *obtain_cache(void)
{
    for (unsigned check = 0; check < CHECKS_PER_THREAD && all; check++) {
        struct cache *suspect = next_to_check ? next_to_check : all;
        next_to_check = suspect->next;
        if (is_abandoned(suspect))
            retire(suspect);
    }
    struct cache *cache = spares;
    if (!cache)
        return create_cache();
    spares = cache->next_spare;
    return cache;
}

OUT_OF_LINE struct cache *threads_attach(void)
{
    if (ending)
        return NULL;
    lock_acquire(&threads_lock);
    if (!heap_secret)
        heap_secret = os_random() | 1;
    struct cache *cache = obtain_cache();
    if (cache) {
        claim(cache);
        poke(caches_in_use, caches_in_use + 1);
        cache_move(cache, pools_join());
    }
    lock_release(&threads_lock);
    use_cache(cache);
    if (cache && have_exit_key)
        pthread_setspecific(exit_key, cache); /* last, because it may allocate */
    return cache;
}

void threads_start(void)
{
    have_exit_key = pthread_key_create(&exit_key, on_thread_exit) == 0;
}

void threads_open_fast_path(enum fast_path how_far)
{
    fast_path = how_far;
    use_cache(own_cache);
}

void threads_collect(void)
{
    lock_acquire(&threads_lock);
    for (struct cache *cache = all; cache; cache = cache->next)
        if (is_abandoned(cache))
            retire(cache);
    lock_release(&threads_lock);
}

/* The other threads' caches are left until they are needed: most children only exec. */
void threads_after_fork_in_child(void)
{
    forks++;
    if (own_cache)
        claim(own_cache);
}
