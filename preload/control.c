/* Questions and requests about the whole heap: glibc's, and those of <memmgr/memmgr.h>. */
#include "heap/survey.h"
#include "inspect/inspect.h"
#include "preload.h"
#include "report/stats.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <string.h>

int glibc_mallopt(int parameter, int value) __asm__("__libc_mallopt");

EXPORT bool memmgr_is_live(const void *pointer)
{
    return inspect_is_live(pointer);
}

EXPORT void memmgr_get_stats(memmgr_stats *stats, size_t size_of_stats)
{
    memmgr_stats all = stats_gather(true);
    memset(stats, 0, size_of_stats);
    memcpy(stats, &all, min_size(size_of_stats, sizeof all));
}

EXPORT int malloc_trim(size_t pad)
{
    (void)pad;
    return heap_trim();
}

/* The parameters mean nothing here, so glibc judges them, for its own heap. */
EXPORT int mallopt(int parameter, int value)
{
    return glibc_mallopt(parameter, value);
}

static struct mallinfo2 gather_info(void)
{
    struct survey totals = survey_totals();
    size_t in_pools =
        min_size(excess(totals.stats.live_bytes, totals.mapping_bytes), totals.pool_bytes);
    return (struct mallinfo2){.arena = totals.pool_bytes,
                              .ordblks = totals.stats.free_blocks,
                              .hblks = totals.mappings,
                              .hblkhd = totals.mapping_bytes,
                              .uordblks = in_pools,
                              .fordblks = totals.pool_bytes - in_pools,
                              .keepcost = totals.stats.reserve_bytes};
}

EXPORT struct mallinfo2 mallinfo2(void)
{
    return gather_info();
}

EXPORT struct mallinfo mallinfo(void)
{
    struct mallinfo2 info = gather_info();
    return (struct mallinfo){.arena = (int)info.arena,
                             .ordblks = (int)info.ordblks,
                             .hblks = (int)info.hblks,
                             .hblkhd = (int)info.hblkhd,
                             .uordblks = (int)info.uordblks,
                             .fordblks = (int)info.fordblks,
                             .keepcost = (int)info.keepcost};
}

/* The next two use stdio, which allocates, only after the heap's locks are released. */

EXPORT void malloc_stats(void)
{
    struct mallinfo2 info = gather_info();
    (void)fprintf(stderr,
                  "memmgr: Total (incl. mmap):\n"
                  "system bytes     = %10zu\n"
                  "in use bytes     = %10zu\n"
                  "mmap regions     = %10zu\n"
                  "mmap bytes       = %10zu\n",
                  info.arena + info.hblkhd, info.uordblks + info.hblkhd, info.hblks, info.hblkhd);
}

EXPORT int malloc_info(int must_be_zero, FILE *stream)
{
    if (must_be_zero)
        return EINVAL;
    struct mallinfo2 info = gather_info();
    (void)fprintf(stream,
                  "<malloc version=\"1\">\n"
                  "<total type=\"fast\" count=\"0\" size=\"0\"/>\n"
                  "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
                  "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n"
                  "<system type=\"current\" size=\"%zu\"/>\n"
                  "<aspace type=\"total\" size=\"%zu\"/>\n"
                  "</malloc>\n",
                  info.ordblks, info.fordblks, info.hblks, info.hblkhd, info.arena, info.arena);
    return 0;
}
