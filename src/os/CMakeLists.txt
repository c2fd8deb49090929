madang_part(os DEPENDS Threads::Threads)
