"""Calls the allocation functions of this process, which must be those of the library argv[1]."""

import ctypes
import errno
import mmap
import sys
from ctypes import byref, c_int, c_size_t, c_void_p

process = ctypes.CDLL(None, use_errno=True)
library = ctypes.CDLL(sys.argv[1])
SIZE_MAX = c_size_t(-1).value


def function(name, result, *arguments):
    found = getattr(process, name)
    # An interpreter that is not position-independent has a stub of its own for some of them.
    if (address := ctypes.cast(found, c_void_p).value) >= 1 << 32:
        assert address == ctypes.cast(library[name], c_void_p).value, name
    found.restype, found.argtypes = result, arguments
    return found


malloc = function("malloc", c_void_p, c_size_t)
free = function("free", None, c_void_p)
calloc = function("calloc", c_void_p, c_size_t, c_size_t)
realloc = function("realloc", c_void_p, c_void_p, c_size_t)
reallocarray = function("reallocarray", c_void_p, c_void_p, c_size_t, c_size_t)
aligned_alloc = function("aligned_alloc", c_void_p, c_size_t, c_size_t)
posix_memalign = function("posix_memalign", c_int, c_void_p, c_size_t, c_size_t)
memalign = function("memalign", c_void_p, c_size_t, c_size_t)
valloc = function("valloc", c_void_p, c_size_t)
pvalloc = function("pvalloc", c_void_p, c_size_t)
usable_size = function("malloc_usable_size", c_size_t, c_void_p)
trim = function("malloc_trim", c_int, c_size_t)


def fails(reason, call, *arguments):
    ctypes.set_errno(0)
    assert call(*arguments) is None and ctypes.get_errno() == reason, (call, arguments)


assert len({malloc(0), malloc(0), realloc(None, 0), calloc(0, 0), None}) == 5
assert realloc(malloc(10), 0) is None
assert usable_size(malloc(600)) == 640  # one of our classes, and no size of glibc's
assert usable_size(None) == 0

kept = reallocarray(None, 10, 10)
ctypes.memmove(kept, b"kept", 5)
fails(errno.ENOMEM, reallocarray, kept, SIZE_MAX // 2 + 2, 2)
fails(errno.ENOMEM, realloc, kept, SIZE_MAX)
fails(errno.ENOMEM, malloc, SIZE_MAX)
fails(errno.ENOMEM, calloc, 1 << 32, 1 << 32)
fails(errno.ENOMEM, pvalloc, SIZE_MAX)
fails(errno.EINVAL, aligned_alloc, 24, 48)
fails(errno.EINVAL, memalign, SIZE_MAX, 1)
assert ctypes.string_at(reallocarray(kept, 1000, 1000)) == b"kept"

result = c_void_p(1)
for alignment in (0, 4, 24):
    assert posix_memalign(byref(result), alignment, 8) == errno.EINVAL
assert posix_memalign(byref(result), 64, SIZE_MAX) == errno.ENOMEM
assert result.value == 1
for _ in range(3):
    assert posix_memalign(byref(result), 1 << 22, 8) == 0 and result.value % (1 << 22) == 0
    assert aligned_alloc(256, 1) % 256 == memalign(200, 1) % 256 == memalign(0, 1) % 16 == 0
    assert valloc(1) % mmap.PAGESIZE == 0
    assert usable_size(pvalloc(1)) >= mmap.PAGESIZE

large = malloc(4 << 20)
ctypes.set_errno(errno.EDOM)
free(large)
free(None)
assert ctypes.get_errno() == errno.EDOM
assert trim(0) == 1
print("ok")
