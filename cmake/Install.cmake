# What `make install` installs, and the files that exist only for that. A wheel has its own rules,
# in python/cmake/Wheel.cmake.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(packaging ${PROJECT_SOURCE_DIR}/packaging)
set(generated ${PROJECT_BINARY_DIR}/share)

# madang_archive(NAME PART MAP BELOW...): libNAME.a. It is one object, linked from PART and what that
# needs of the parts BELOW, in which only the names of the version script are still global. So ours
# cannot collide with those of the user's program.
function(madang_archive name part map)
  set(script ${PROJECT_SOURCE_DIR}/src/${part}/${map})
  set(object ${PROJECT_BINARY_DIR}/parts/${name}.o)
  set(archive ${CMAKE_ARCHIVE_OUTPUT_DIRECTORY}/lib${name}.a)
  list(TRANSFORM ARGN PREPEND madang_ OUTPUT_VARIABLE below)
  list(TRANSFORM below REPLACE ".+" "$<TARGET_FILE:\\0>" OUTPUT_VARIABLE below_files)

  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${script})
  file(READ ${script} text)
  string(REGEX MATCHALL "madang_[a-z0-9_*]+;" exports "${text}")
  list(REMOVE_ITEM exports "") # each match's semicolon has left one
  list(TRANSFORM exports PREPEND --keep-global-symbol=)

  add_custom_command(
    OUTPUT ${archive} DEPENDS madang_${part} ${below} ${script} VERBATIM
    COMMAND ${CMAKE_LINKER} -r -o ${object} --whole-archive $<TARGET_FILE:madang_${part}>
            --no-whole-archive ${below_files}
    COMMAND ${CMAKE_OBJCOPY} --wildcard --localize-hidden ${exports} ${object}
    COMMAND ${CMAKE_AR} rcsD ${archive} ${object})
  add_custom_target(madang_${part}_archive ALL DEPENDS ${archive})
  install(FILES ${archive} TYPE LIB)
endfunction()

# madang_install_template(SOURCE DIRECTORY NAME [VARIABLE=value...]): fills in @bindir@ and the like
# when it is installed, because only then is the prefix known (cmake --install --prefix).
function(madang_install_template source directory name)
  list(TRANSFORM ARGN REPLACE "^([a-z]+)=(.*)" "set(\\1 [[\\2]])" OUTPUT_VARIABLE settings)
  foreach(place bindir libdir includedir docdir)
    string(TOUPPER ${place} key)
    list(APPEND settings "set(${place} [[${CMAKE_INSTALL_${key}}]])"
         "cmake_path(ABSOLUTE_PATH ${place} BASE_DIRECTORY \"\${prefix}\")")
  endforeach()
  list(JOIN settings "\n" settings)
  install(CODE "
    get_filename_component(prefix \"\${CMAKE_INSTALL_PREFIX}/\" ABSOLUTE)
    ${settings}
    set(path [[${directory}/${name}]])
    cmake_path(ABSOLUTE_PATH path BASE_DIRECTORY \"\${prefix}\")
    message(STATUS \"Installing: \$ENV{DESTDIR}\${path}\")
    configure_file([[${source}]] \"\$ENV{DESTDIR}\${path}\" @ONLY NO_SOURCE_PERMISSIONS)
    list(APPEND CMAKE_INSTALL_MANIFEST_FILES \"\${path}\")")
endfunction()

# The program and the libraries.
install(TARGETS madang madang_shared madang_mem_shared)
if(TARGET madang_malloc_shared)
  install(TARGETS madang_malloc_shared)
endif()
madang_archive(madang client madang.map format mem os)
madang_archive(madang-mem mem madang-mem.map os)
install(DIRECTORY include/madang TYPE INCLUDE)

# How other builds find them.
madang_install_template(${packaging}/library/library.pc.in ${CMAKE_INSTALL_LIBDIR}/pkgconfig madang.pc
                        name=madang version=${PROJECT_VERSION}
                        "description=Client of a shared-memory store for LLM KV caches")
madang_install_template(${packaging}/library/library.pc.in ${CMAKE_INSTALL_LIBDIR}/pkgconfig
                        madang-mem.pc name=madang-mem version=${PROJECT_VERSION}
                        "description=Arenas, frames, a heap, replicas and physical memory")
set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/madang)
configure_package_config_file(${packaging}/library/madang-config.cmake.in
                              ${generated}/madang-config.cmake
                              INSTALL_DESTINATION ${package_directory}
                              PATH_VARS CMAKE_INSTALL_LIBDIR CMAKE_INSTALL_INCLUDEDIR)
write_basic_package_version_file(${generated}/madang-config-version.cmake
                                 COMPATIBILITY AnyNewerVersion)
install(FILES ${generated}/madang-config.cmake ${generated}/madang-config-version.cmake
        DESTINATION ${package_directory})

# systemd looks in lib/, whatever the directory of libraries is called.
foreach(unit madang-manager.service madang@.service)
  madang_install_template(${packaging}/systemd/${unit}.in lib/systemd/system ${unit})
endforeach()
install(FILES ${packaging}/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME madang.conf)
install(FILES ${packaging}/systemd/tmpfiles.conf DESTINATION lib/tmpfiles.d RENAME madang.conf)

install(DIRECTORY docs/ TYPE DOC)
install(FILES ${packaging}/grafana/madang.json DESTINATION ${CMAKE_INSTALL_DATADIR}/madang/grafana)

# The program writes its own man pages and completion, so it has to be able to run here.
if(MADANG_SANITIZE OR (CMAKE_CROSSCOMPILING AND NOT CMAKE_CROSSCOMPILING_EMULATOR))
  return()
endif()
add_custom_command(
  OUTPUT ${generated}/man1/madang.1 DEPENDS madang WORKING_DIRECTORY ${generated}
  COMMAND ${CMAKE_COMMAND} -E rm -rf man1
  COMMAND ${CMAKE_COMMAND} -E make_directory man1
  COMMAND madang completion bash > madang
  COMMAND madang completion zsh > _madang
  COMMAND madang completion fish > madang.fish
  COMMAND madang manual --output man1)
add_custom_target(madang_manual ALL DEPENDS ${generated}/man1/madang.1)
# The other pages are of Maru's programs, which come with compat/.
install(DIRECTORY ${generated}/man1 TYPE MAN FILES_MATCHING PATTERN madang*.1)
install(FILES ${generated}/madang DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES ${generated}/_madang DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
install(FILES ${generated}/madang.fish DESTINATION ${CMAKE_INSTALL_DATADIR}/fish/vendor_completions.d)
