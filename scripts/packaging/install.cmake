# Install rules and the Debian package. Every installed path is relative, so a prefix can be moved.
include(CMakePackageConfigHelpers)

install(TARGETS memmgr memmgr-static memmgr-region EXPORT memmgr)
install(TARGETS memmgr-command)
install(DIRECTORY include/memmgr TYPE INCLUDE)
install(FILES docs/man/memmgr.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES docs/man/memmgr.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
if(NOT CMAKE_CROSSCOMPILING)
    add_custom_command(TARGET memmgr-command POST_BUILD
        COMMAND memmgr-command completion bash > memmgr.bash
        COMMAND memmgr-command completion zsh > _memmgr)
    install(FILES ${PROJECT_BINARY_DIR}/memmgr.bash RENAME memmgr
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
    # Debian's zsh looks in the first under /usr, and every zsh in the second under /usr/local.
    foreach(folder vendor-completions site-functions)
        install(FILES ${PROJECT_BINARY_DIR}/_memmgr DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/${folder})
    endforeach()
endif()
install(FILES LICENSE TYPE DOC RENAME copyright)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC PATTERN man EXCLUDE)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/memmgr)
install(EXPORT memmgr NAMESPACE memmgr:: FILE memmgrConfig.cmake DESTINATION ${package_folder})
write_basic_package_version_file(memmgrConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/memmgrConfigVersion.cmake DESTINATION ${package_folder})

file(RELATIVE_PATH to_headers ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
function(install_pkg_config name description libraries)
    configure_file(scripts/packaging/memmgr.pc.in ${name}.pc @ONLY)
    install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()
install_pkg_config(memmgr "Replacement for malloc" "${keep_linked_flag} -lmemmgr")
list(JOIN static_flags " " static_flags)
install_pkg_config(memmgr-static "Replacement for malloc, linked in" "${static_flags} -l:libmemmgr.a")
install_pkg_config(memmgr-region "A heap inside any buffer" "-lmemmgr-region")

if(is_top_level)
    set(CPACK_GENERATOR DEB)
    set(CPACK_PACKAGE_CONTACT "The memmgr authors")
    set(CPACK_STRIP_FILES ON)
    set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
    set(CPACK_DEBIAN_PACKAGE_SECTION libs)
    set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
    set(CPACK_DEBIAN_PACKAGE_SUGGESTS "binutils, libjemalloc2")
    set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/triggers)
    include(CPack)
endif()
