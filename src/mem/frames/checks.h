/* What debug and sanitizer builds add to the frames and the heap. Other builds have none of it. */
#ifndef MADANG_MEM_FRAMES_CHECKS_H
#define MADANG_MEM_FRAMES_CHECKS_H

#include "os/base.h"

#ifdef __has_feature
#define HAS_FEATURE(feature) __has_feature(feature)
#else
#define HAS_FEATURE(feature) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || HAS_FEATURE(address_sanitizer)
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#define UNDER_ASAN 1
/* Follows each object, so that an overrun does not land in a live neighbour. */
#define REDZONE            16
#define POISON(at, size)   __asan_poison_memory_region(at, size)
#define UNPOISON(at, size) __asan_unpoison_memory_region(at, size)
/* What malloc gave is no leak while one of our objects points to it. */
#define ADD_LEAK_ROOT(at, size)    __lsan_register_root_region(at, size)
#define REMOVE_LEAK_ROOT(at, size) __lsan_unregister_root_region(at, size)
#else
#define UNDER_ASAN                 0
#define REDZONE                    0
#define POISON(at, size)           ((void)(at), (void)(size))
#define UNPOISON(at, size)         ((void)(at), (void)(size))
#define ADD_LEAK_ROOT(at, size)    ((void)(at), (void)(size))
#define REMOVE_LEAK_ROOT(at, size) ((void)(at), (void)(size))
#endif

#if defined(__SANITIZE_THREAD__) || HAS_FEATURE(thread_sanitizer)
#define UNDER_TSAN 1
#else
#define UNDER_TSAN 0
#endif

#if !defined(NDEBUG) || UNDER_ASAN
#define HEAP_DEBUG 1
#else
#define HEAP_DEBUG 0
#endif

#endif
