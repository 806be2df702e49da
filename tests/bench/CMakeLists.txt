find_package(Threads REQUIRED)
foreach(name patterns buffers resting scaling regions)
    add_executable(bench-${name} ${name}.c)
    # Or the compiler would remove allocations whose results go unused.
    target_compile_options(bench-${name} PRIVATE -fno-builtin)
    target_link_libraries(bench-${name} PRIVATE Threads::Threads memmgr::region)
endforeach()
add_library(bench-empty MODULE empty.c)
