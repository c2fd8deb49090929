# shellcheck shell=bash
# Frames and private heaps lie on the right one of two NUMA nodes.

frames_nodes || fail "frames_nodes ended with status $?" # a skip is a failure here
frames_cores
