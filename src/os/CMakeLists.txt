madang_part(os DEPENDS Threads::Threads ${CMAKE_DL_LIBS})
