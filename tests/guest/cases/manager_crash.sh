# shellcheck shell=bash
# The manager is killed at each of its named steps, with real device-dax and FS-DAX as its pools.

MADANG_TEST_DEVICE=$DAX_DEVICE MADANG_TEST_MOUNT=$DAX_MOUNT manager_crash
