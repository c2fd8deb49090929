foreach(stem frames heap)
  madang_program(example_${stem} examples SOURCES ${stem}.c
                 DEPENDS madang_mem_shared Threads::Threads)
  add_test(NAME example_${stem} COMMAND example_${stem})
  set_tests_properties(example_${stem} PROPERTIES TIMEOUT 180 LABELS example)
endforeach()
