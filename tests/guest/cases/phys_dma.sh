# shellcheck shell=bash
# A PCI device reads and writes the physical addresses that the allocator returns.

edu=$(dirname "$(grep -lx 0x11e8 /sys/bus/pci/devices/*/device)")
dma=$MADANG_BUILD/examples/phys_edu_dma

expect_text "$("$dma" "$edu" 4096)" "4096 bytes on normal pages"
expect_text "$("$dma" "$edu" 65536)" "65536 bytes on transparent huge pages"
echo 24 >/proc/sys/vm/nr_hugepages
expect_text "$("$dma" "$edu" 65536)" "65536 bytes on reserved huge pages"
# The example moves the middle of its buffers, which here is a seam between two pages of a run.
expect_text "$("$dma" "$edu" $((8 << 20)))" "8388608 bytes on reserved huge pages"

expect_text "$(setpriv --bounding-set -sys_admin "$dma" "$edu" 4096 2>&1 || true)" CAP_SYS_ADMIN
