# shellcheck shell=bash
# Physical memory from real huge pages: runs, growth and its undoing, pins, NUMA nodes.

phys_pools
phys_kernel
