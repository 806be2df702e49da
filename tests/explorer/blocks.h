/* The explored program's blocks, and a model of what each must hold. Every function makes at most a
 * few calls of the allocator, checks what comes back, and ends the process if it is wrong. Each
 * does nothing with a slot that another thread is working on. */
#ifndef EXPLORER_BLOCKS_H
#define EXPLORER_BLOCKS_H

#include <stdbool.h>
#include <stddef.h>

enum { SLOTS = 1 << 15 };

enum call { MALLOC, CALLOC, MEMALIGN, POSIX_MEMALIGN, REALLOC, CALLS };

/* Set while a refused system call or a limit may make an allocation fail. */
extern bool may_run_out;

/* Puts a block in a slot. REALLOC resizes the block that is there; other calls free it first. */
void block_make(size_t slot, enum call call, size_t size, size_t alignment);
void block_free(size_t slot);
/* Protects, advises, locks or maps a file over the pages inside a large block. */
void block_change_pages(size_t slot);
/* Asks the allocator about the block: it must be live, and as large as it was. */
void block_ask_about(size_t slot);
/* Asks about some of the blocks that were made or freed last. */
void blocks_ask_about_newest(void);

/* Brackets a call of libc's that allocates, and so may be given a freed block. */
void blocks_note_allocating(bool has_begun);
void blocks_after_fork_in_child(void);
/* Frees every block, and checks that nothing has been written to the file. */
void blocks_free_all(void);

#endif
