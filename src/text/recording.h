/* The layout of a recording, for the library that writes one and the command that reads it. It is a
 * stored format: see docs/formats.md.
 *
 * A header is followed by entries, which are only ever appended. Changes take effect at the next
 * moment, so a file that is cut anywhere is a true recording of a shorter run. */
#ifndef MEMMGR_RECORDING_H
#define MEMMGR_RECORDING_H

#include "os/basics.h"

#define RECORDING_MAGIC "memmgrRC"
#define RECORDING_MOST_BYTES (64 * MIB)

enum {
    RECORDING_VERSION = 1,
    RECORDING_MAGIC_BYTES = 8,
    /* Estimates of blocks are fractions, with this denominator. */
    BLOCK_PARTS = 1024,
    FRAME_ADDRESS_BITS = 48,
    BUILD_ID_MOST_BYTES = 32,
};

struct recording_header {
    char magic[RECORDING_MAGIC_BYTES];
    uint32_t version, header_bytes;
    uint32_t pid, parent_pid;
    uint64_t sample_rate;
    uint64_t started; /* nanoseconds since 1970 */
    char program[64];
};

enum entry_kind {
    ENTRY_MODULE = 1,
    ENTRY_STACK,
    ENTRY_CHANGE,
    ENTRY_MOMENT,
    ENTRY_REFUSAL,
    ENTRY_EXIT,
    ENTRY_STOP, /* `memmgr record` has ended, and the process may have gone on */
};

/* Starts each entry, and is all of an exit or a stop. A stack's is followed by its frames,
 * innermost first.
 */
struct entry_head {
    uint16_t kind;
    uint16_t bytes;  /* of the whole entry, a multiple of 8 */
    uint32_t number; /* of the module or the stack, from 1 */
};

/* Is its length sound, and within the bytes that are left from its start on? */
static inline bool entry_is_whole(const struct entry_head *entry, size_t bytes_left)
{
    return bytes_left >= sizeof *entry && entry->bytes && entry->bytes % sizeof *entry == 0 &&
           entry->bytes <= bytes_left;
}

/* From the start of a module's first segment of code to the end of its last. */
struct module_code {
    uint64_t start, end, file_offset;
};

/* Followed by the path and at least one zero. */
struct module_entry {
    struct entry_head entry;
    uint64_t bias;
    struct module_code code;
    uint64_t build_id_bytes;
    uint8_t build_id[BUILD_ID_MOST_BYTES];
};

struct estimate {
    uint64_t bytes, block_parts;
};

struct change_entry {
    struct entry_head entry;
    struct estimate live; /* all that the stack holds, not a difference */
};

struct moment_entry {
    struct entry_head entry;
    uint64_t nanoseconds; /* since the start */
    uint64_t resident_bytes;
    uint64_t heap_bytes; /* the pages that the allocator has in use or keeps */
};

/* The first request that MEMMGR_LIMIT refused, just after the moment before it. */
struct refusal_entry {
    struct entry_head entry;
    uint64_t limit, request;
};

/* A frame is a return address, under the number of its module or 0. */
typedef uint64_t stack_frame;

/* The one frame of a stack that stands for the blocks from before the recording began. */
#define FRAME_OF_EARLIER_BLOCKS ((stack_frame)1)
/* Stands for the middle of a stack that was too deep. */
#define FRAME_OF_OMITTED_CALLS ((stack_frame)2)

static inline size_t frame_module_number(stack_frame frame)
{
    return frame >> FRAME_ADDRESS_BITS;
}

static inline uintptr_t frame_address(stack_frame frame)
{
    return frame & (((uintptr_t)1 << FRAME_ADDRESS_BITS) - 1);
}

#endif
