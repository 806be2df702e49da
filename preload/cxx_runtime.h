/* What our operators new and delete need to know of the rest of the process.
 *
 * The standard has each form call a more basic one, and those call malloc and free, so a program
 * may replace any of them and expect the calls. If it has, or if memory is short, a call goes on to
 * the operator that it would have reached without us. That one can also throw and catch. */
#ifndef MEMMGR_CXX_RUNTIME_H
#define MEMMGR_CXX_RUNTIME_H

#include "os/basics.h"

/* X(form, its symbol, how it is served, tcmalloc's name for it) */
#define EACH_OPERATOR(X)                                                                 \
    X(NEW, _Znwm, NEW_PLAIN, tc_new)                                                     \
    X(NEW_ARRAY, _Znam, NEW_PLAIN, tc_newarray)                                          \
    X(NEW_NOTHROW, _ZnwmRKSt9nothrow_t, NEW_PLAIN, tc_new_nothrow)                       \
    X(NEW_ARRAY_NOTHROW, _ZnamRKSt9nothrow_t, NEW_PLAIN, tc_newarray_nothrow)            \
    X(NEW_ALIGNED, _ZnwmSt11align_val_t, NEW_WITH_ALIGNMENT, tc_new_aligned)             \
    X(NEW_ARRAY_ALIGNED, _ZnamSt11align_val_t, NEW_WITH_ALIGNMENT, tc_newarray_aligned)  \
    X(NEW_ALIGNED_NOTHROW, _ZnwmSt11align_val_tRKSt9nothrow_t, NEW_WITH_ALIGNMENT,       \
      tc_new_aligned_nothrow)                                                            \
    X(NEW_ARRAY_ALIGNED_NOTHROW, _ZnamSt11align_val_tRKSt9nothrow_t, NEW_WITH_ALIGNMENT, \
      tc_newarray_aligned_nothrow)                                                       \
    X(DELETE, _ZdlPv, DELETE_ANY, tc_delete)                                             \
    X(DELETE_ARRAY, _ZdaPv, DELETE_ANY, tc_deletearray)                                  \
    X(DELETE_SIZED, _ZdlPvm, DELETE_ANY, tc_delete_sized)                                \
    X(DELETE_ARRAY_SIZED, _ZdaPvm, DELETE_ANY, tc_deletearray_sized)                     \
    X(DELETE_NOTHROW, _ZdlPvRKSt9nothrow_t, DELETE_ANY, tc_delete_nothrow)               \
    X(DELETE_ARRAY_NOTHROW, _ZdaPvRKSt9nothrow_t, DELETE_ANY, tc_deletearray_nothrow)    \
    X(DELETE_ALIGNED, _ZdlPvSt11align_val_t, DELETE_ANY, tc_delete_aligned)              \
    X(DELETE_ARRAY_ALIGNED, _ZdaPvSt11align_val_t, DELETE_ANY, tc_deletearray_aligned)   \
    X(DELETE_SIZED_ALIGNED, _ZdlPvmSt11align_val_t, DELETE_ANY, tc_delete_sized_aligned) \
    X(DELETE_ARRAY_SIZED_ALIGNED, _ZdaPvmSt11align_val_t, DELETE_ANY,                    \
      tc_deletearray_sized_aligned)                                                      \
    X(DELETE_ALIGNED_NOTHROW, _ZdlPvSt11align_val_tRKSt9nothrow_t, DELETE_ANY,           \
      tc_delete_aligned_nothrow)                                                         \
    X(DELETE_ARRAY_ALIGNED_NOTHROW, _ZdaPvSt11align_val_tRKSt9nothrow_t, DELETE_ANY,     \
      tc_deletearray_aligned_nothrow)

#define FORM_OF(form, symbol, kind, other_name) FORM_##form,
enum form { EACH_OPERATOR(FORM_OF) FORMS };

/* Has the program replaced no operator, and neither malloc nor free? False until it is known. */
extern bool cxx_is_plain;

void cxx_start(void);
/* Passes a call on. Every form has at most three arguments, each a word. */
void *cxx_forward(uintptr_t first, uintptr_t second, uintptr_t third, enum form form);

#endif
