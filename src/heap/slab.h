/* A slab is one block of a pool, cut into equal cells that have no tags.
 *
 *   | block header | struct slab | bitmap | unused | cell | cell | ... | cell |
 *   ^ a multiple of SLAB_BYTES                                   the next one ^
 *
 * The bitmap says which cells the slab has; the others are live or in a thread's cache. No link is
 * kept in a free cell, so a write after free cannot steer the allocator. A free cell only starts
 * with the secret, as a mark that lets free suspect a double free.
 *
 * Everything here needs the pool's lock, except the arithmetic. */
#ifndef MEMMGR_SLAB_H
#define MEMMGR_SLAB_H

#include "heap/pool.h"

/* Finds a cell from an offset with one multiplication. For the offset of cell i from the first,
 * offset * reciprocal is i in its high half and i times a small error in its low half; for any
 * other offset the low half is large. So one comparison of the low half with a slab's `cell_bound`
 * shows that a pointer is at the start of a cell, and of one that the slab has given out before. */
struct cell_layout {
    uint32_t reciprocal; /* 2^32 / the cell size, plus 1 */
    uint32_t first;      /* the first cell's offset in the slab */
};

struct slab {
    struct block_header block;
    struct slab *previous, *next; /* among the open slabs: those with a free cell */
    struct cell_layout layout;
    uint16_t cells, free_cells;
    uint16_t touched_cells; /* the cells from here up have never left the slab */
    uint8_t size_class;
    bool marks_lost : 1; /* pages of free cells went back to the system */
    bool trimmed : 1;    /* and no cell has come back since */
    uint64_t free_bits[];
};

struct cell_layout slab_layout(unsigned size_class);

static ALWAYS_INLINE uint32_t cell_offset(struct cell_layout layout, const void *pointer)
{
    return (uint32_t)((uintptr_t)pointer % SLAB_BYTES) - layout.first;
}

static ALWAYS_INLINE bool is_known_cell(struct cell_layout layout, slab_entry entry,
                                        const void *pointer)
{
    return cell_offset(layout, pointer) * layout.reciprocal < entry.cell_bound;
}

static inline struct slab *slab_of(const void *cell)
{
    return (struct slab *)round_down((uintptr_t)cell, SLAB_BYTES);
}

/* The first word of a cell is the program's, of any type, while the cell is live. */
typedef uintptr_t __attribute__((may_alias)) cell_mark;

/* A class gets no slab until it has been asked for a few blocks; those are packed as tagged blocks.
 * Or a tiny program would touch a page for each size that it uses once. Needs no lock. */
bool slabs_are_worthwhile(struct pool *pool, unsigned size_class);

/* Takes up to `wanted` cells, in address order within each slab. All are marked. Returns 0 if
 * memory has run out. */
size_t slabs_take(struct pool *pool, unsigned size_class, void **cells, size_t wanted);

struct give_result {
    size_t slabs_met;   /* how often the slab changed from one cell to the next */
    void *already_free; /* a cell that was freed twice, or NULL */
};

/* Takes back cells of any classes. A slab that becomes empty goes back to the pool. */
struct give_result slabs_give(struct pool *pool, void *const *cells, size_t count);

enum cell_state { CELL_INVALID, CELL_IN_SLAB, CELL_GIVEN_OUT };
/* For any pointer into a slab. */
enum cell_state slab_cell_state(const void *pointer);

/* Gives back the pages that only free cells occupy. True if any went. */
bool slabs_trim(struct pool *pool);
/* The same, for nearly empty slabs of the classes not drawn on since the last call: a program has
 * moved on to other sizes, and a few survivors pin them. */
void slabs_trim_forsaken(struct pool *pool);
bool slab_is_sound(const struct pool *pool, const struct slab *slab);

#endif
