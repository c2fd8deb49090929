# shellcheck shell=bash
# The guest has what the other cases rely on.

[[ -c $DAX_DEVICE ]]
[[ $(</sys/bus/dax/devices/dax0.0/align) == $((2 << 20)) ]]
[[ $(</sys/bus/dax/devices/dax0.0/size) == $((510 << 20)) ]]
expect_text "$(grep "$DAX_MOUNT" /proc/mounts)" dax=always
[[ $(</sys/devices/system/node/has_memory) == 0-1 ]]
grep -q 123411e8 /proc/bus/pci/devices

for _ in first again; do
    plug_dax
    [[ -c $PLUGGED_DEVICE ]]
    unplug_dax
    [[ ! -e $PLUGGED_DEVICE ]]
done
