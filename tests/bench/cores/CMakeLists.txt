# The simulated machine, and a checkout's library built for it. It is a project of its own, for gcc:
# cmake -S tests/bench/cores -B FOLDER [-DSIMULATED=CHECKOUT]
cmake_minimum_required(VERSION 3.16)
project(cores C)
set(SIMULATED ${CMAKE_CURRENT_SOURCE_DIR}/../../.. CACHE PATH "The checkout whose library is run")

add_compile_definitions(_GNU_SOURCE)
add_compile_options(-O2 -g)

# A core's thread pointer changes in the middle of a function, and with it the stack protector's key.
add_library(machine SHARED cores.c memory.c kernel.c)
target_compile_options(machine PRIVATE -fno-stack-protector)
target_link_libraries(machine PRIVATE -pthread)

set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
add_subdirectory(${SIMULATED} memmgr EXCLUDE_FROM_ALL)
target_compile_options(memmgr PRIVATE -fsanitize=thread -U__SANITIZE_THREAD__ -U_FORTIFY_SOURCE -Wno-tsan
    --param=tsan-instrument-func-entry-exit=0)
target_link_libraries(memmgr PRIVATE machine -Wl,--wrap=memcpy,--wrap=memmove,--wrap=memset)

add_executable(service service.c)
target_compile_options(service PRIVATE -fno-builtin)
target_link_libraries(service memmgr machine)
