/* A program of named cases, each of which needs a process of its own. CMake finds each CASE(name)
 * that starts a line, and makes a test of it. */
#ifndef TESTS_CASES_H
#define TESTS_CASES_H

#include "../../preload/malloc_api.h"
#include "../support/process.h"
#include "served.h"

#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/wait.h>

#pragma weak mallinfo2 /* not every C library has it */

struct test_case {
    const char *name;
    void (*run)(void);
};

#define CASE(name)                                                                         \
    static void name(void);                                                                \
    __attribute__((used, section("cases"),                                                 \
                   aligned(8))) static const struct test_case name##_case = {#name, name}; \
    static void name(void)

/* The sizes that take different paths. */
#define EACH_SIZE(size) for (size_t size = 24; (size) < 100 * MIB; (size) = (size)*6 + 5)

extern char **program_arguments;

/* Filled with 'k'. */
void *filled(size_t size);
/* Takes more blocks, and larger ones, than a thread's cache holds. */
void churn(void);
size_t resident(void);
size_t mapping_count(void);
bool slabs_are_on(void);
/* Runs the case again from its start with this variable, unless it is set already. */
void restart_with(const char *variable, const char *value);

#endif
