/* The library is compiled with -fsanitize=thread, and linked with this file in place of the
 * sanitizer. The compiler then calls a function here for each access. */
#include "memory_model.h"

#include "scheduler.h"

enum { BUFFERED_STORES = 4 };

static struct store_buffer {
    size_t count;
    struct store {
        const volatile void *address;
        uint64_t old_value;
    } stores[BUFFERED_STORES]; /* oldest first */
    uint64_t hidden_until;
    const void *owner;
} hidden[MOST_THREADS];

static size_t hidden_count;
static _Thread_local struct store_buffer own;

static void publish(struct store_buffer *buffer)
{
    *buffer = hidden[--hidden_count];
}

void memory_publish_own(void)
{
    own.count = 0;
    for (size_t i = hidden_count; i--;)
        if (hidden[i].owner == &own)
            publish(&hidden[i]);
}

void memory_publish_all(void)
{
    hidden_count = 0;
}

static void drop_oldest(struct store_buffer *buffer)
{
    for (size_t i = 1; i < buffer->count; i++)
        buffer->stores[i - 1] = buffer->stores[i];
    buffer->count--;
}

void memory_delay_own_stores(void)
{
    while (own.count && one_in(3))
        drop_oldest(&own);
    own.hidden_until = virtual_time + LONGEST_STORE_DELAY;
    own.owner = &own;
    if (own.count)
        hidden[hidden_count++] = own;
    own.count = 0;
}

static const struct store *first_store_to(const struct store_buffer *buffer,
                                          const volatile void *address)
{
    for (size_t i = 0; i < buffer->count; i++)
        if (buffer->stores[i].address == address)
            return &buffer->stores[i];
    return NULL;
}

static uint64_t visible_value(const volatile void *address, uint64_t newest)
{
    for (size_t i = hidden_count; i--;) {
        const struct store *store = first_store_to(&hidden[i], address);
        if (virtual_time >= hidden[i].hidden_until)
            publish(&hidden[i]);
        else if (store)
            return store->old_value;
    }
    return newest;
}

/* Any access but an atomic load sees the newest value, and so makes the stores before it visible.
 */
static void access_newest(const volatile void *address, const void *site)
{
    scheduler_step(site);
    for (size_t i = hidden_count; i--;)
        if (first_store_to(&hidden[i], address))
            publish(&hidden[i]);
}

static void write_plainly(const volatile void *address, const void *site)
{
    access_newest(address, site);
    while (first_store_to(&own, address))
        drop_oldest(&own);
}

static void buffer_store(const volatile void *address, uint64_t old_value, int order)
{
    if (own.count == BUFFERED_STORES)
        drop_oldest(&own);
    own.stores[own.count++] = (struct store){address, old_value};
    if (order == __ATOMIC_SEQ_CST)
        own.count = 0;
}

static void read_and_modify(const volatile void *address, const void *site)
{
    access_newest(address, site);
    own.count = 0;
}

#define SITE __builtin_return_address(0)
#define HOOK(type, name, ...)                               \
    type hook_##name(__VA_ARGS__) __asm__("__tsan_" #name); \
    type hook_##name(__VA_ARGS__)
#define WORD(bits) uint##bits##_t

#define PLAIN_ACCESS(name, action)        \
    HOOK(void, name, const void *address) \
    {                                     \
        action(address, SITE);            \
    }

#define PLAIN_ACCESSES(width)                          \
    PLAIN_ACCESS(read##width, access_newest)           \
    PLAIN_ACCESS(unaligned_read##width, access_newest) \
    PLAIN_ACCESS(write##width, write_plainly)          \
    PLAIN_ACCESS(unaligned_write##width, write_plainly)

#define MODIFY(bits, name, result)                                                        \
    HOOK(WORD(bits), atomic##bits##_##name, volatile WORD(bits) * word, WORD(bits) value) \
    {                                                                                     \
        read_and_modify(word, SITE);                                                      \
        WORD(bits) old = *word;                                                           \
        *word = (WORD(bits))(result);                                                     \
        return old;                                                                       \
    }

#define COMPARE_AND_SWAP(bits, name)                                                     \
    HOOK(bool, atomic##bits##_##name, volatile WORD(bits) * word, WORD(bits) * expected, \
         WORD(bits) value)                                                               \
    {                                                                                    \
        read_and_modify(word, SITE);                                                     \
        bool is_equal = *word == *expected;                                              \
        *expected = *word;                                                               \
        *word = is_equal ? value : *word;                                                \
        return is_equal;                                                                 \
    }

#define ATOMIC_ACCESSES(bits)                                                                 \
    HOOK(WORD(bits), atomic##bits##_load, const volatile WORD(bits) * word)                   \
    {                                                                                         \
        scheduler_step(SITE);                                                                 \
        return (WORD(bits))visible_value(word, *word);                                        \
    }                                                                                         \
    HOOK(void, atomic##bits##_store, volatile WORD(bits) * word, WORD(bits) value, int order) \
    {                                                                                         \
        access_newest(word, SITE);                                                            \
        buffer_store(word, *word, order);                                                     \
        *word = value;                                                                        \
    }                                                                                         \
    HOOK(WORD(bits), atomic##bits##_compare_exchange_val, volatile WORD(bits) * word,         \
         WORD(bits) expected, WORD(bits) value)                                               \
    {                                                                                         \
        read_and_modify(word, SITE);                                                          \
        WORD(bits) old = *word;                                                               \
        *word = old == expected ? value : old;                                                \
        return old;                                                                           \
    }                                                                                         \
    COMPARE_AND_SWAP(bits, compare_exchange_strong)                                           \
    COMPARE_AND_SWAP(bits, compare_exchange_weak)                                             \
    MODIFY(bits, exchange, value)                                                             \
    MODIFY(bits, fetch_add, old + value)                                                      \
    MODIFY(bits, fetch_sub, old - value)                                                      \
    MODIFY(bits, fetch_and, (old & value))                                                    \
    MODIFY(bits, fetch_or, old | value)

#define NO_EFFECT(name)    \
    HOOK(void, name, void) \
    {                      \
    }

// clang-format off
PLAIN_ACCESSES(1) PLAIN_ACCESSES(2) PLAIN_ACCESSES(4) PLAIN_ACCESSES(8) PLAIN_ACCESSES(16)
PLAIN_ACCESSES(_range)
ATOMIC_ACCESSES(8) ATOMIC_ACCESSES(16) ATOMIC_ACCESSES(32) ATOMIC_ACCESSES(64)
NO_EFFECT(init) NO_EFFECT(func_entry) NO_EFFECT(func_exit) NO_EFFECT(atomic_signal_fence)
    // clang-format on

    HOOK(void, atomic_thread_fence, int order)
{
    if (order == __ATOMIC_SEQ_CST)
        own.count = 0;
}
