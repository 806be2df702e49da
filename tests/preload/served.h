/* For programs that run under LD_PRELOAD and are not linked with memmgr. */
#ifndef TESTS_SERVED_H
#define TESTS_SERVED_H

#include "../support/expect.h"

#include <memmgr/memmgr.h>

#pragma weak memmgr_is_live
#pragma weak memmgr_get_stats

/* Fails unless memmgr is really serving malloc. */
static inline void expect_served(void)
{
    void *block = malloc(1);
    EXPECT(memmgr_is_live && memmgr_is_live(block));
    free(block);
}

#endif
