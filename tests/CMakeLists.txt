enable_language(CXX)
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(criterion REQUIRED IMPORTED_TARGET criterion)
find_program(python python3 HINTS /usr/bin REQUIRED)

include_directories(../include)
link_libraries(Threads::Threads ${CMAKE_DL_LIBS})
add_compile_options(-fno-builtin)

function(memmgr_test name)
    cmake_parse_arguments(PARSE_ARGV 1 arg "" "TIMEOUT" "COMMAND;SANITIZE;SOURCES")
    if(arg_SOURCES)
        add_executable(${name} ${arg_SOURCES})
    endif()
    if(arg_SANITIZE)
        target_compile_options(${name} PRIVATE -fsanitize=${arg_SANITIZE} -fno-sanitize-recover=all)
        target_link_options(${name} PRIVATE -fsanitize=${arg_SANITIZE})
    endif()
    if(NOT arg_TIMEOUT)
        set(arg_TIMEOUT 300)
    endif()
    add_test(NAME ${name} COMMAND ${arg_COMMAND})
    set_tests_properties(${name} PROPERTIES TIMEOUT ${arg_TIMEOUT})
endfunction()

# The sanitizers' fixed address layouts clash with the widest randomisation of newer kernels.
execute_process(COMMAND setarch -R true RESULT_VARIABLE cannot_fix_layout OUTPUT_QUIET ERROR_QUIET)
if(NOT cannot_fix_layout)
    set(fixed_layout setarch -R)
endif()

# The core, regions and parsers, under AddressSanitizer and UBSan.
memmgr_test(unit SANITIZE address,undefined COMMAND ${fixed_layout} $<TARGET_FILE:unit>
    SOURCES unit/core.c unit/region.c unit/attach.c unit/classic.c unit/options.c
            ${region_sources} ${text_sources})
target_link_libraries(unit PkgConfig::criterion)
target_compile_definitions(unit PRIVATE STORED_FOLDER="${CMAKE_CURRENT_SOURCE_DIR}/stored")
memmgr_test(model SANITIZE address,undefined COMMAND ${fixed_layout} $<TARGET_FILE:model>
    SOURCES unit/model.c unit/model_main.c ${region_sources})

# The heap, linked in.
memmgr_test(failing_calls COMMAND failing_calls SOURCES heap/failing_calls.c ${heap_sources})
memmgr_test(caches COMMAND caches SOURCES heap/caches.c ${heap_sources})
target_link_options(caches PRIVATE LINKER:--wrap=clock_now,--wrap=clock_roughly)
memmgr_test(races SANITIZE thread,undefined COMMAND ${fixed_layout} $<TARGET_FILE:races>
    SOURCES heap/stress.c heap/sanitized_calls.c ${heap_sources})
target_compile_definitions(races PRIVATE DIRECT)
add_library(watched_heap OBJECT ${heap_sources})
target_compile_options(watched_heap PRIVATE
    -fsanitize-coverage=trace-pc -include ${CMAKE_CURRENT_SOURCE_DIR}/heap/watched_locks.h)
memmgr_test(lock_holds COMMAND lock_holds SOURCES heap/lock_holds.c $<TARGET_OBJECTS:watched_heap>)
foreach(program failing_calls races lock_holds)
    target_link_options(${program} PRIVATE LINKER:--wrap=kernel_call)
endforeach()

# Programs under the preload, with slabs and without. They break the compiler's rules on purpose.
add_compile_options($<$<C_COMPILER_ID:GNU>:-Wno-use-after-free> -Wno-free-nonheap-object)
function(preloaded_test name program)
    set(preload env LD_LIBRARY_PATH=${PROJECT_BINARY_DIR} LD_PRELOAD=libmemmgr.so)
    memmgr_test(${name} COMMAND ${preload} $<TARGET_FILE:${program}> ${ARGN})
    memmgr_test(${name}.no_slabs COMMAND ${preload} MEMMGR_SLABS=0 $<TARGET_FILE:${program}> ${ARGN})
endfunction()

add_library(plugin MODULE preload/plugin.c)
add_library(cases OBJECT preload/cases.c)
add_library(workload STATIC preload/workload.c ../src/cli/compare/family.c ../src/cli/command.c)
foreach(program contract memory services sparse cliffs limits lifetimes background surroundings)
    add_executable(${program} preload/${program}.c)
    target_link_libraries(${program} cases workload)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS preload/${program}.c)
    file(STRINGS preload/${program}.c cases REGEX "^CASE\\(")
    list(TRANSFORM cases REPLACE "CASE\\((.*)\\)" "\\1")
    foreach(case ${cases})
        preloaded_test(${program}.${case} ${program} ${case})
    endforeach()
endforeach()
set_target_properties(surroundings PROPERTIES BUILD_RPATH $ORIGIN)
add_executable(stress heap/stress.c)
preloaded_test(stress stress)
add_executable(operator_new preload/operator_new.cc)
set_target_properties(operator_new PROPERTIES CXX_STANDARD 17)
preloaded_test(operator_new operator_new)

# Whole commands.
add_executable(subject commands/subject.c)
add_executable(recorded commands/recorded.c)
foreach(program subject recorded)
    target_compile_options(${program} PRIVATE -g -O2 -fomit-frame-pointer -fno-optimize-sibling-calls)
endforeach()
add_executable(sanitized_command ${command_sources} ${text_sources})
target_compile_definitions(sanitized_command PRIVATE
    $<TARGET_PROPERTY:memmgr-command,COMPILE_DEFINITIONS>)
target_compile_options(sanitized_command PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
target_link_libraries(sanitized_command -fsanitize=address,undefined m)
add_executable(region_holes commands/region_holes.c)
target_link_libraries(region_holes memmgr::region)
file(GLOB modules CONFIGURE_DEPENDS commands/test_*.py commands/long_*.py)
foreach(module ${modules})
    get_filename_component(name ${module} NAME_WE)
    memmgr_test(${name} TIMEOUT 9000 COMMAND env BUILD_FOLDER=${PROJECT_BINARY_DIR}
        PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/commands ${python} -B -m unittest ${name})
endforeach()
