/* Checking mode. A block is followed by a fence of known bytes, which is looked at when the block
 * is freed. A freed block is filled with other known bytes and held in quarantine, and looked at
 * when it leaves. At exit all of both kinds are looked at. A fault is reported, and the program
 * aborts. */
#ifndef MEMMGR_CHECK_H
#define MEMMGR_CHECK_H

#include "inspect/ledger.h"

enum { FENCE_BYTES = 16, CHECK_STACK_DEPTH = 12 };

struct inmate {
    struct record record;
    const struct stack *freed_by;
};

enum fault_kind { FAULT_OVERFLOW, FAULT_WRITE_AFTER_FREE, FAULT_DOUBLE_FREE, FAULT_DAMAGED_TAGS };

struct fault {
    enum fault_kind kind;
    struct inmate block;
    size_t offset;
    const struct stack *freed_again_by;
};

/* Is called with no lock held, just before the abort. */
typedef void fault_handler(const struct fault *fault);
void check_on_fault(fault_handler *handler);

void check_raise_fence(char *block, size_t size);
/* For a block whose record has just left the ledger, in a call of free or realloc. */
void check_fence(struct record record);
/* Takes over such a block, and frees it later. */
void check_quarantine(struct record record);
/* Frees all that is in quarantine. True if there was anything. */
bool check_drain(void);

/* These are for a block that the heap calls live and the ledger does not know. */
bool check_is_quarantined(const void *block);
void check_refuse_if_quarantined(const void *block);

void check_everything(void);

extern struct lock quarantine_lock;

#endif
