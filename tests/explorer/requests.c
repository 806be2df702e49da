#include "requests.h"

#include "scheduler.h"

#include "../support/expect.h"

#define MAGIC 0x4E4F434145426D6DULL

/* The start of the control block. It is an interface between releases, so it is written out here
 * and not taken from the source that is being explored. */
struct control_block {
    uint64_t magic, self, version;
    uint32_t attention, background_sleeps;
    uint64_t trim_until, record_until, stream_read;
    uint64_t trims_begun, trims_done, recording;
    uint64_t stream_at, stream_bytes, stream_written;
};

extern char data_start[] __asm__("__data_start"), data_end[] __asm__("_edata");

static struct control_block *find_control_block(void)
{
    for (uintptr_t at = (uintptr_t)data_start / 64 * 64; at < (uintptr_t)data_end; at += 64) {
        struct control_block *block = (struct control_block *)at;
        if (block->magic == MAGIC && block->self == at)
            return block;
    }
    fail("the library has no control block");
}

static void ask_for_attention(struct control_block *block)
{
    block->attention = 1;
    block->background_sleeps = 0;
    scheduler_wake(&block->background_sleeps, 1);
}

void request_trim(void)
{
    struct control_block *block = find_control_block();
    block->trim_until = virtual_time + any_scale(4000) * 1000000;
    ask_for_attention(block);
}

void request_recording(void)
{
    struct control_block *block = find_control_block();
    block->stream_read = block->stream_written;
    block->record_until = one_in(4) ? 0 : virtual_time + any_scale(4000) * 1000000;
    ask_for_attention(block);
}
