# Each file here is a whole program, linked as a user would link it, and run as a test.
file(GLOB sources CONFIGURE_DEPENDS *.c)
foreach(source ${sources})
  get_filename_component(stem ${source} NAME_WE)
  madang_program(example_${stem} examples SOURCES ${source}
                 DEPENDS madang_mem_shared Threads::Threads)
  add_test(NAME example_${stem} COMMAND example_${stem})
  set_tests_properties(example_${stem} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 180 LABELS example)
endforeach()
