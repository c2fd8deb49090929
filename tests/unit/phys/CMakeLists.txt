madang_unit_tests(phys DEPENDS madang_mem)

target_sources(phys_frames PRIVATE mock_kernel.c)
foreach(call os_read_at os_pages_map_huge os_pages_move os_pages_release os_pin os_unpin)
  target_link_options(phys_frames PRIVATE -Wl,--wrap=${call})
endforeach()
