# The link is built in here, so that these tests need no server.
add_library(manager_rig STATIC rig.c story.c ${PROJECT_SOURCE_DIR}/src/server/manager_link.c)
target_link_libraries(manager_rig PUBLIC madang_manager)
# Sanitizers make each telling of the story slow, so those builds try a sample of its mishaps.
if(MADANG_SANITIZE OR CMAKE_CROSSCOMPILING)
  target_compile_definitions(manager_rig PRIVATE STORY_STRIDE=7)
else()
  target_compile_definitions(manager_rig PRIVATE STORY_STRIDE=1)
endif()
madang_unit_tests(manager DEPENDS manager_rig)

function(wrap target)
  list(TRANSFORM ARGN PREPEND "-Wl,--wrap=")
  target_link_options(${target} PRIVATE ${ARGN})
endfunction()

wrap(manager_sweep accept4 bind epoll_create1 epoll_ctl eventfd fallocate fchmod fdatasync flock
     fstat fstatat fstatfs fsync ftruncate getrandom getsockopt listen madang_malloc mkdir mmap
     msync openat pread pthread_create pwrite read recvmsg renameat sendmsg socket unlinkat)
wrap(manager_power_loss fsync fdatasync)
wrap(manager_link fdatasync os_now)
