/* Stacks come from the compiler's own unwinder, linked in statically: it then loads nothing, and
 * does not share the lock that the program's copy holds while it allocates. */
#include "inspect/unwind.h"

#include <unwind.h>

/* The linker puts these at the two ends of this library's code. */
extern const char library_start[] __asm__("__ehdr_start") __attribute__((visibility("hidden")));
extern const char library_end[] __asm__("__etext") __attribute__((visibility("hidden")));

struct trace {
    uintptr_t *frames;
    size_t count, most;
};

/* Returns false when the trace is complete. */
static ALWAYS_INLINE bool add_frame(struct trace *trace, uintptr_t address)
{
    bool is_ours = address >= (uintptr_t)library_start && address < (uintptr_t)library_end;
    if (address && (trace->count || !is_ours))
        trace->frames[trace->count++] = address;
    return address && trace->count < trace->most;
}

static _Unwind_Reason_Code visit_frame(struct _Unwind_Context *context, void *trace)
{
    return add_frame(trace, _Unwind_GetIP(context)) ? _URC_NO_REASON : _URC_END_OF_STACK;
}

#ifdef __x86_64__
/* The unwinder decodes the tables anew for every frame, which is too slow to do on each malloc. So
 * it is asked once for each return address how to step over that frame, and the answer is kept. */

enum { RBP = 6, RSP = 7, RETURN_ADDRESS = 16, REGISTERS = 18, STEP_CACHE_BITS = 13 };
enum { NOT_SAVED = 0, SAVED_IN_FRAME = 1, UNDEFINED_FROM = 6 };

/* libgcc's frozen interface for that question. */
struct frame_state {
    void *cfa, *eh_ptr;
    long cfa_offset, args_size;
    long offset[REGISTERS];
    unsigned short cfa_register, return_column;
    char how[REGISTERS];
};
struct frame_state *frame_state_for(void *address,
                                    struct frame_state *state) __asm__("__frame_state_for");
const void *find_frame_entry(void *address, void *bases[3]) __asm__("_Unwind_Find_FDE");

enum step_kind { STEP_FROM_RSP, STEP_FROM_RBP, STEP_LAST, STEP_UNUSUAL };

/* A frame ends at a register plus `size`, with the return address just below that. */
typedef union {
    struct {
        int32_t size;
        int16_t saved_rbp; /* from the frame's end; 0 if rbp is not saved */
        uint16_t kind;
    };
    uint64_t word;
} step;

/* Threads share these without a lock. `check` exposes an entry that is half written, and one whose
 * library has been replaced by another at the same address. */
LARGE_TABLE static struct known_step {
    uintptr_t address;
    uint64_t step, check;
} known_steps[1 << STEP_CACHE_BITS];

static uint64_t check_of(uintptr_t address, step known)
{
    return address ^ known.word ^ *(const uint64_t *)round_down(address - 1, sizeof(uint64_t));
}

static OUT_OF_LINE step learn_step(struct known_step *entry, uintptr_t address)
{
    void *call = (void *)(address - 1);
    void *bases[3];
    struct frame_state state;
    if (!find_frame_entry(call, bases))
        return (step){.kind = STEP_LAST};
    step learnt = {.kind = STEP_UNUSUAL};
    if (frame_state_for(call, &state)) {
        bool usual =
            state.how[RETURN_ADDRESS] == SAVED_IN_FRAME && state.offset[RETURN_ADDRESS] == -8 &&
            (state.cfa_register == RSP || state.cfa_register == RBP) &&
            state.how[RSP] == NOT_SAVED && state.how[RBP] <= SAVED_IN_FRAME &&
            state.offset[RBP] == (int16_t)state.offset[RBP] && state.cfa_offset <= INT32_MAX;
        if (usual)
            learnt = (step){{(int32_t)state.cfa_offset, (int16_t)state.offset[RBP],
                             state.cfa_register == RBP ? STEP_FROM_RBP : STEP_FROM_RSP}};
        else if (state.how[RETURN_ADDRESS] >= UNDEFINED_FROM)
            learnt.kind = STEP_LAST;
    }
    poke(entry->address, address);
    poke(entry->step, learnt.word);
    poke(entry->check, check_of(address, learnt));
    return learnt;
}

static ALWAYS_INLINE step step_at(uintptr_t address)
{
    struct known_step *entry = &known_steps[hash_word(address, STEP_CACHE_BITS)];
    step known = {.word = peek(entry->step)};
    if (likely(peek(entry->address) == address && peek(entry->check) == check_of(address, known)))
        return known;
    return learn_step(entry, address);
}

/* Returns false at a frame that only the full unwinder can cross, such as a signal's. */
static OUT_OF_LINE bool unwind_quickly(struct trace *trace)
{
    const uintptr_t *frame = __builtin_frame_address(0);
    uintptr_t rbp = frame[0];
    uintptr_t rsp = (uintptr_t)(frame + 2);
    for (uintptr_t address = frame[1]; add_frame(trace, address);
         address = ((uintptr_t *)rsp)[-1]) {
        step next = step_at(address);
        if (next.kind >= STEP_LAST)
            return next.kind == STEP_LAST;
        rsp = (next.kind == STEP_FROM_RBP ? rbp : rsp) + (uintptr_t)next.size;
        if (next.saved_rbp)
            rbp = *(const uintptr_t *)(rsp + (uintptr_t)next.saved_rbp);
    }
    return true;
}
#else
static bool unwind_quickly(struct trace *trace)
{
    (void)trace;
    return false;
}
#endif

size_t unwind_stack(uintptr_t *frames, size_t most)
{
    struct trace trace = {.most = most};
    trace.frames = frames;
    if (!unwind_quickly(&trace)) {
        trace.count = 0;
        _Unwind_Backtrace(visit_frame, &trace);
    }
    return trace.count;
}
