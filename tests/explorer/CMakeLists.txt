# The explorer of schedules. It is a project of its own too, so that it can be built against another
# checkout: cmake -S tests/explorer -B FOLDER -DEXPLORED=CHECKOUT
cmake_minimum_required(VERSION 3.16)
project(explorer C)
set(EXPLORED ${CMAKE_CURRENT_SOURCE_DIR}/../.. CACHE PATH "The checkout whose library is explored")

file(GLOB library_sources CONFIGURE_DEPENDS ${EXPLORED}/src/*/*.c ${EXPLORED}/preload/*.c)
list(FILTER library_sources EXCLUDE REGEX "/src/(cli|region)/[^/]*$")
add_library(explored OBJECT ${library_sources})
target_include_directories(explored PRIVATE ${EXPLORED}/src ${EXPLORED}/include)
target_compile_definitions(explored PRIVATE _GNU_SOURCE MM_POOLS_ONLY MEMMGR_ASSERTIONS)
target_compile_options(explored PRIVATE -O2 -g -fsanitize=thread -U__SANITIZE_THREAD__
    -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-free
    $<$<C_COMPILER_ID:GNU>:-Wno-tsan --param=tsan-instrument-func-entry-exit=0>)

add_executable(explorer main.c program.c blocks.c requests.c scheduler.c memory_model.c system_calls.c)
target_include_directories(explorer PRIVATE ${EXPLORED}/include)
target_compile_definitions(explorer PRIVATE _GNU_SOURCE)
# glibc's headers promise that malloc never calls back into the file, but here another thread runs inside it.
# Without optimisation, no store is moved or dropped on the strength of that promise.
target_compile_options(explorer PRIVATE -O2 -g -fno-builtin $<$<C_COMPILER_ID:GNU>:-Wno-use-after-free>)
set_source_files_properties(program.c blocks.c requests.c PROPERTIES COMPILE_OPTIONS "-O0;-U_FORTIFY_SOURCE")
target_link_libraries(explorer explored -pthread)
foreach(function kernel_call getauxval dl_iterate_phdr loader_find_glibc loader_next_symbol)
    target_link_options(explorer PRIVATE LINKER:--wrap=${function})
endforeach()
