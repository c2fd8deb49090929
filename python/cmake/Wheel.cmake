# What a wheel has besides Python sources: the extension, the program, and the shared libraries
# that these need, so that it runs on a host without them. Only the C and C++ runtimes are left out.
set_target_properties(madang_python PROPERTIES INSTALL_RPATH $ORIGIN/lib)
set_target_properties(madang PROPERTIES INSTALL_RPATH $ORIGIN/../lib)
# Unlike a RUNPATH, an RPATH also serves the libraries' own dependencies.
target_link_options(madang_python PRIVATE -Wl,--disable-new-dtags)
target_link_options(madang PRIVATE -Wl,--disable-new-dtags)

install(TARGETS madang_python LIBRARY DESTINATION madang COMPONENT python)
install(TARGETS madang RUNTIME DESTINATION madang/bin COMPONENT python)

# A wheel cannot hold links, so each library is copied under the name that the loader asks for.
install(CODE [[
  file(GET_RUNTIME_DEPENDENCIES
       EXECUTABLES $<TARGET_FILE:madang> MODULES $<TARGET_FILE:madang_python>
       PRE_EXCLUDE_REGEXES "^ld-" "^lib(c|m|dl|rt|pthread|resolv|gcc_s|stdc\\+\\+)\\.so"
       RESOLVED_DEPENDENCIES_VAR libraries)
  foreach(library ${libraries})
    get_filename_component(name ${library} NAME)
    get_filename_component(contents ${library} REALPATH)
    file(INSTALL ${contents} DESTINATION ${CMAKE_INSTALL_PREFIX}/madang/lib RENAME ${name})
  endforeach()
]] COMPONENT python)
