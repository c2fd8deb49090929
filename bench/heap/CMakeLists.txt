# These call malloc, and `run` preloads each allocator in turn.
foreach(work churn handoff crowd)
  madang_program(bench_heap_${work} bench SOURCES ${work}.c DEPENDS madang_os)
  target_compile_options(bench_heap_${work} PRIVATE -fno-builtin)
endforeach()
madang_program(bench_frames bench SOURCES frames.c DEPENDS madang_mem_shared madang_os)
