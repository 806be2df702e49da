/* The process's one budget: how much memory it may keep that the program is not using.
 *
 * Every figure here is a guide. Threads update them with no lock, and a race only blurs them. */
#ifndef MEMMGR_BUDGET_H
#define MEMMGR_BUDGET_H

#include "os/basics.h"

/* Zeroed settings are the defaults. */
extern struct page_settings {
    bool no_huge_pages;
    bool frugal;       /* keep next to nothing: there is a limit on memory */
    size_t keep_bytes; /* the program has asked that this much free memory stay resident */
} page_settings;

/* Changes the totals: of pages in use, and of pages that hold memory and are not in use. */
void budget_count(long needed_bytes, long idle_bytes);
/* A heap range has grown large enough for huge pages, and so may end in one that is part empty. */
void budget_allow_for_huge_page(void);
size_t budget_needed_bytes(void);
size_t budget_idle_bytes(void);

enum debt {
    DEBT_NONE,
    DEBT_MILD,   /* worth giving back whole huge pages for, which is cheap to do and to undo */
    DEBT_SEVERE, /* worth splitting them for, and a system call for each gap */
};

enum debt budget_debt(void);
/* Pages have gone back to pay a debt. */
void budget_note_payment(size_t bytes);
/* New pages have been taken. If that is soon after a payment, the program's cycle is larger than
 * the budget, and the budget grows. */
void budget_note_fresh(size_t bytes, size_t block_size);
/* Time has passed, in which these bytes went back because nothing had used them. */
void budget_age(size_t unused_bytes);

/* The caches ask before they grow. False, with nothing counted, if that would be too much. */
bool budget_grant_cache(size_t bytes);
void budget_return_cache(size_t bytes);
void budget_note_busy_threads(size_t count);
/* Has the heap set a new peak of which the caches may hold much? */
bool budget_wants_caches_thinned(void);
void budget_note_caches_thinned(void);

#endif
