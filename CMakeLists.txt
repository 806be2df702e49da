cmake_minimum_required(VERSION 3.21)
project(memmgr VERSION 0.1.0 LANGUAGES C
    DESCRIPTION "Fast, lean memory allocator for unmodified programs and fixed buffers")

option(MEMMGR_BUILD_TESTS "Build the tests, which need Criterion" OFF)
option(MEMMGR_BUILD_BENCH "Build the benchmark's workloads" OFF)
option(MEMMGR_STRICT "Turn on strict warnings, as errors" OFF)
option(MEMMGR_REGION_ONLY "Build only libmemmgr-region.a, which needs no operating system" OFF)
option(MEMMGR_INSTALL "Add the install rules" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "The kind of build" FORCE)
endif()

include(GNUInstallDirs)

# All of these hold for this folder only, so a project that includes memmgr gets none of them.
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
include_directories(src)
add_compile_definitions(_GNU_SOURCE)
add_compile_options($<$<CONFIG:>:-O2>)
if(MEMMGR_STRICT)
    add_compile_options(-Werror -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wformat=2 -Wundef
        -Wvla "$<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes;-Wmissing-prototypes>")
endif()

function(memmgr_sources variable)
    list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
    list(TRANSFORM ARGN APPEND /*.c)
    file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
    set(${variable} ${sources} PARENT_SCOPE)
endfunction()

memmgr_sources(region_sources src/core src/region)
memmgr_sources(heap_sources src/core src/os src/text src/pages src/pool src/heap)
memmgr_sources(preload_sources src/inspect src/report preload)
memmgr_sources(command_sources src/cli src/cli/arena src/cli/compare)
memmgr_sources(text_sources src/text)
list(APPEND text_sources ${PROJECT_SOURCE_DIR}/src/os/files.c ${PROJECT_SOURCE_DIR}/src/os/kernel.c)
set(public_headers
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

add_library(memmgr-region STATIC ${region_sources})
add_library(memmgr::region ALIAS memmgr-region)
target_include_directories(memmgr-region PUBLIC ${public_headers})
target_compile_options(memmgr-region PRIVATE -ffreestanding -fno-stack-protector -ffunction-sections
    -fno-semantic-interposition $<$<CONFIG:RelWithDebInfo>:-O3>)
# The core is compiled as one file, so that its parts inline each other. The classic interfaces stay
# apart: their names are common ones, and must be linked only into programs that use them.
set_target_properties(memmgr-region PROPERTIES EXPORT_NAME region UNITY_BUILD ON)
set_source_files_properties(src/region/memallocator.c src/region/memory_alloc.c
    PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
if(MEMMGR_REGION_ONLY)
    return()
endif()
set_target_properties(memmgr-region PROPERTIES POSITION_INDEPENDENT_CODE ON)

add_library(memmgr SHARED ${heap_sources} ${preload_sources})
add_library(memmgr::memmgr ALIAS memmgr)
target_include_directories(memmgr PUBLIC ${public_headers})
# The compiler must not turn code inside malloc into a call of malloc.
target_compile_options(memmgr PRIVATE -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-free
    -fno-plt -fasynchronous-unwind-tables)
target_link_options(memmgr PRIVATE LINKER:-z,initfirst,-z,nodelete,-z,now,-z,defs
    LINKER:-z,noseparate-code # one mapping instead of three, in every process that starts
    LINKER:--version-script=${PROJECT_SOURCE_DIR}/preload/exports.map)
set_target_properties(memmgr PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0
    C_VISIBILITY_PRESET hidden LINK_DEPENDS ${PROJECT_SOURCE_DIR}/preload/exports.map)
# A C++ program may never name malloc, and a linker would then drop the library as unused.
set(keep_linked_flag -Wl,--no-as-needed)
target_link_options(memmgr INTERFACE ${keep_linked_flag})
# The layers are small files that call each other on every slow path.
include(CheckIPOSupported)
check_ipo_supported(RESULT can_optimise_whole LANGUAGES C)
set_target_properties(memmgr PROPERTIES INTERPROCEDURAL_OPTIMIZATION ${can_optimise_whole})

add_executable(memmgr-command ${command_sources} ${text_sources})
target_include_directories(memmgr-command PRIVATE include)
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(memmgr-command PRIVATE
    MEMMGR_VERSION="${PROJECT_VERSION}" MEMMGR_BIN_TO_LIB="${bin_to_lib}")
target_link_libraries(memmgr-command PRIVATE m)
set_target_properties(memmgr-command PROPERTIES OUTPUT_NAME memmgr)
add_dependencies(memmgr-command memmgr)

if(MEMMGR_INSTALL)
    include(scripts/packaging/install.cmake)
endif()
if(MEMMGR_BUILD_TESTS OR MEMMGR_BUILD_BENCH)
    add_subdirectory(tests/bench)
endif()
if(MEMMGR_BUILD_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
