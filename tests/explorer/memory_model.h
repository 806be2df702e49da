/* What the library's loads and stores do under the explorer.
 *
 * A processor may keep a store in its buffer while later loads go ahead. So when a thread is
 * stalled, its last few atomic stores may stay hidden from the atomic loads of other threads, for
 * up to LONGEST_STORE_DELAY. Stores become visible in their order. No other reordering is tried. */
#ifndef EXPLORER_MEMORY_MODEL_H
#define EXPLORER_MEMORY_MODEL_H

/* Nanoseconds. The library assumes this bound when it empties the cache of another thread. */
#define LONGEST_STORE_DELAY 50000

/* For a thread that is about to be stalled. */
void memory_delay_own_stores(void);
/* As a fence does. */
void memory_publish_own(void);
void memory_publish_all(void);

#endif
