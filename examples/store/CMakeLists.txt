# They need a running store, so tests/store/test_library.py runs them.
foreach(stem hello prefix_cache)
  madang_program(example_${stem} examples SOURCES ${stem}.c DEPENDS madang_shared)
endforeach()
