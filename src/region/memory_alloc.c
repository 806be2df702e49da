/* <memmgr/memory_alloc.h>: one first-fit region with no alignment. */
#include <memmgr/memory_alloc.h>
#include <memmgr/region.h>

static memmgr_region *region;

void memory_init(void *ptr, unsigned int size)
{
    region = memmgr_region_init(ptr, size, &(memmgr_region_options){MEMMGR_FIRST_FIT, 1});
}

void *memory_alloc(unsigned int size)
{
    return memmgr_region_alloc(region, size);
}

int memory_free(void *valid_ptr)
{
    return memmgr_region_free(region, valid_ptr) ? 0 : 1;
}

int memory_check(void *ptr)
{
    return memmgr_region_is_live(region, ptr);
}
