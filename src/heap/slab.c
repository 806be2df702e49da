#include "heap/slab.h"

#include "heap/bitmap.h"

enum { BYTES_BEFORE_SLABS = 2048 };

#define TWICE(size_class) size_class, size_class
#define FOUR_TIMES(size_class) TWICE(size_class), TWICE(size_class)

// clang-format off
const uint8_t small_class_by_steps[] = {
    1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16,
    TWICE(17), TWICE(18), TWICE(19), TWICE(20), TWICE(21), TWICE(22), TWICE(23), TWICE(24),
    FOUR_TIMES(25), FOUR_TIMES(26), FOUR_TIMES(27), FOUR_TIMES(28),
    FOUR_TIMES(29), FOUR_TIMES(30), FOUR_TIMES(31), FOUR_TIMES(32),
};
// clang-format on

static uint32_t cells_in_slab(uint32_t size)
{
    uint32_t header = (uint32_t)(sizeof(struct slab) + bitmap_bytes((uint32_t)SLAB_BYTES / size));
    return ((uint32_t)SLAB_BYTES - header) / size;
}

/* The cells end where the slab does, so each is aligned to the largest power of two in its size. */
struct cell_layout slab_layout(unsigned size_class)
{
    uint32_t size = (uint32_t)small_size(size_class);
    return (struct cell_layout){(uint32_t)(((uint64_t)1 << 32) / size + 1),
                                (uint32_t)SLAB_BYTES - cells_in_slab(size) * size};
}

static size_t cell_number(struct cell_layout layout, const void *cell)
{
    return (uint64_t)cell_offset(layout, cell) * layout.reciprocal >> 32;
}

static void write_entry(struct pool *pool, const struct slab *slab, slab_entry entry)
{
    size_t number = (size_t)((const char *)slab - pool->base) >> SLAB_SHIFT;
    __atomic_store(&pool->slab_table[number], &entry, __ATOMIC_RELAXED);
}

/* A bound of 0 sends every free to the slow path, which reads the bitmap. */
static slab_entry entry_for(const struct slab *slab)
{
    uint32_t bytes =
        slab->marks_lost ? 0 : slab->touched_cells * (uint32_t)small_size(slab->size_class);
    return (slab_entry){slab->size_class, (uint16_t)(bytes * slab->layout.reciprocal)};
}

/* At the back of the queue, where it has time to gather more free cells, or to empty. */
static void open_slab(struct slab_list *list, struct slab *slab)
{
    slab->previous = list->last;
    slab->next = NULL;
    *(list->last ? &list->last->next : &list->first) = slab;
    list->last = slab;
}

static void close_slab(struct slab_list *list, struct slab *slab)
{
    *(slab->previous ? &slab->previous->next : &list->first) = slab->next;
    *(slab->next ? &slab->next->previous : &list->last) = slab->previous;
}

static struct slab *create_slab(struct pool *pool, unsigned size_class)
{
    struct slab *slab = pool_take_slab(pool);
    if (!slab)
        return NULL;
    slab->layout = slab_layout(size_class);
    slab->size_class = (uint8_t)size_class;
    slab->cells = slab->free_cells =
        (uint16_t)(cell_number(slab->layout, (char *)slab + SLAB_BYTES - 1) + 1);
    slab->touched_cells = 0;
    slab->marks_lost = slab->trimmed = false;
    for (size_t cell = 0; cell < slab->cells; cell += WORD_BITS)
        slab->free_bits[cell / WORD_BITS] = UINT64_MAX >> excess(cell + WORD_BITS, slab->cells);
    open_slab(&pool->open_slabs[size_class], slab);
    return slab;
}

static char *cell_at(struct slab *slab, size_t number)
{
    return (char *)slab + slab->layout.first + number * small_size(slab->size_class);
}

/* A trimmed slab is in use again, so its cells return to the fast path. */
static void restore_marks(struct pool *pool, struct slab *slab)
{
    for (size_t number = 0; number < slab->touched_cells; number++)
        if (bitmap_get(slab->free_bits, number))
            *(cell_mark *)cell_at(slab, number) = heap_secret;
    slab->marks_lost = slab->trimmed = false;
    write_entry(pool, slab, entry_for(slab));
}

/* The lowest `count` of the cells that have come back to the slab. They still have their marks. */
static void take_returned(struct slab *slab, void **cells, size_t count)
{
    size_t size = small_size(slab->size_class);
    char *start = cell_at(slab, 0);
    void **end = cells + count;
    for (uint64_t *word = slab->free_bits; cells < end; word++, start += WORD_BITS * size) {
        uint64_t bits = *word;
        for (; bits && cells < end; bits &= bits - 1)
            poke(*cells++, start + (unsigned)__builtin_ctzl(bits) * size);
        *word = bits;
    }
}

static void take_untouched(struct pool *pool, struct slab *slab, void **cells, size_t count)
{
    size_t size = small_size(slab->size_class);
    char *cell = cell_at(slab, slab->touched_cells);
    for (size_t i = 0; i < count; i++, cell += size) {
        *(cell_mark *)cell = heap_secret;
        poke(cells[i], cell);
    }
    bitmap_fill(slab->free_bits, slab->touched_cells, slab->touched_cells + count, false);
    slab->touched_cells += (uint16_t)count;
    write_entry(pool, slab, entry_for(slab));
}

/* Takes the lowest `count` free cells of a slab that has that many. */
static void take_cells(struct pool *pool, struct slab *slab, void **cells, size_t count)
{
    if (unlikely(slab->marks_lost))
        restore_marks(pool, slab);
    size_t returned =
        min_size(count, (size_t)(slab->free_cells - (slab->cells - slab->touched_cells)));
    take_returned(slab, cells, returned);
    if (returned < count)
        take_untouched(pool, slab, cells + returned, count - returned);
    slab->free_cells -= (uint16_t)count;
    if (!slab->free_cells)
        close_slab(&pool->open_slabs[slab->size_class], slab);
}

bool slabs_are_worthwhile(struct pool *pool, unsigned size_class)
{
    uint16_t *asked = &pool->open_slabs[size_class].bytes_before_slabs;
    if (likely(peek(*asked) >= BYTES_BEFORE_SLABS))
        return true;
    poke(*asked, (uint16_t)(peek(*asked) + small_size(size_class)));
    return false;
}

size_t slabs_take(struct pool *pool, unsigned size_class, void **cells, size_t wanted)
{
    struct slab_list *list = &pool->open_slabs[size_class];
    size_t taken = 0;
    while (taken < wanted && (list->first || (!taken && create_slab(pool, size_class)))) {
        size_t count = min_size(wanted - taken, list->first->free_cells);
        take_cells(pool, list->first, cells + taken, count);
        taken += count;
    }
    list->drawn_on = true;
    pool->cells += taken;
    pool->cell_bytes += taken * small_size(size_class);
    return taken;
}

static void count_returned(struct pool *pool, struct slab *slab, size_t count)
{
    struct slab_list *list = &pool->open_slabs[slab->size_class];
    pool->cells -= count;
    pool->cell_bytes -= count * small_size(slab->size_class);
    if (!slab->free_cells)
        open_slab(list, slab);
    slab->free_cells += (uint16_t)count;
    slab->trimmed = false;
    if (slab->free_cells == slab->cells) {
        close_slab(list, slab);
        write_entry(pool, slab, (slab_entry){0});
        pool_give_slab(pool, slab);
    }
}

struct give_result slabs_give(struct pool *pool, void *const *cells, size_t count)
{
    struct give_result result = {0};
    for (size_t done = 0; done < count; result.slabs_met++) {
        struct slab *slab = slab_of(cells[done]);
        if (unlikely(!pool_contains(pool, slab) || !pool_slab_entry(pool, slab).size_class))
            return (struct give_result){0, cells[done]};
        struct cell_layout layout = slab->layout;
        size_t first = done;
        do {
            size_t number = cell_number(layout, cells[done]);
            uint64_t *word = &slab->free_bits[number / WORD_BITS];
            uint64_t bit = (uint64_t)1 << number % WORD_BITS;
            if (unlikely(*word & bit))
                return (struct give_result){0, cells[done]};
            *word |= bit;
        } while (++done < count && slab_of(cells[done]) == slab);
        count_returned(pool, slab, done - first);
    }
    return result;
}

enum cell_state slab_cell_state(const void *pointer)
{
    const struct slab *slab = slab_of(pointer);
    size_t number = cell_number(slab->layout, pointer);
    if (number >= slab->touched_cells ||
        number * small_size(slab->size_class) != cell_offset(slab->layout, pointer))
        return CELL_INVALID;
    return bitmap_get(slab->free_bits, number) ? CELL_IN_SLAB : CELL_GIVEN_OUT;
}

static bool trim_slab(struct pool *pool, struct slab *slab)
{
    if (slab->trimmed)
        return false;
    size_t page = os_page_size();
    size_t size = small_size(slab->size_class);
    size_t cells = (size_t)(cell_at(slab, 0) - pool->base);
    bool any = false;
    for (size_t from = 0, to = 0; to < slab->touched_cells;) {
        from = bitmap_first(slab->free_bits, to, slab->cells, true);
        to = bitmap_first(slab->free_bits, from, slab->cells, false);
        struct extent run = {round_up(cells + from * size, page),
                             round_down(cells + to * size, page)};
        any |= run.start < run.end && from < slab->touched_cells && pages_discard(pool, run);
    }
    slab->trimmed = true;
    if (any) {
        slab->marks_lost = true;
        write_entry(pool, slab, entry_for(slab));
    }
    return any;
}

bool slabs_trim(struct pool *pool)
{
    bool any = false;
    for (unsigned size_class = 1; size_class < SMALL_CLASSES; size_class++)
        for (struct slab *slab = pool->open_slabs[size_class].first; slab; slab = slab->next)
            any |= trim_slab(pool, slab);
    return any;
}

void slabs_trim_forsaken(struct pool *pool)
{
    for (struct slab_list *list = pool->open_slabs; list < pool->open_slabs + SMALL_CLASSES;
         list++) {
        for (struct slab *slab = list->drawn_on ? NULL : list->first; slab; slab = slab->next)
            if (slab->free_cells >= slab->cells - slab->cells / 8)
                trim_slab(pool, slab);
        list->drawn_on = false;
    }
}

bool slab_is_sound(const struct pool *pool, const struct slab *slab)
{
    slab_entry entry = pool_slab_entry(pool, slab);
    if (slab != slab_of(slab) || !entry.size_class || entry.size_class != slab->size_class)
        return false;
    struct cell_layout layout = slab_layout(slab->size_class);
    if (layout.first != slab->layout.first || entry_for(slab).cell_bound != entry.cell_bound ||
        slab->cells != cells_in_slab((uint32_t)small_size(slab->size_class)))
        return false;
    size_t free_cells = 0;
    for (size_t cell = 0; cell < slab->cells; cell++)
        free_cells += bitmap_get(slab->free_bits, cell);
    return free_cells == slab->free_cells && free_cells < slab->cells;
}
