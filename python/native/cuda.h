/* Registers a client's regions with CUDA, so that copies to and from a GPU go by DMA.
 *
 * It calls the driver, which it loads at run time. Unlike the CUDA runtime, the driver has one name
 * in every release, and lets us borrow a context without changing the thread's device. */
#ifndef MADANG_PYTHON_CUDA_H
#define MADANG_PYTHON_CUDA_H

#include "binding.h"

struct cuda;

/* Raises on failure. The driver is not touched until the first region is mapped. */
struct cuda *cuda_create(int device, uint64_t piece_size);
/* After the last region is unmapped. NULL is allowed. */
void cuda_destroy(struct cuda *cuda);

/* Its context is a `struct cuda`. It never takes the GIL. */
madang_map_hook cuda_map_hook;

/* Issues a RuntimeWarning if a region has failed since the last call. Keeps a pending exception. */
void cuda_warn(struct cuda *cuda);

#endif
