# shellcheck shell=bash
# `madang doctor` on real devices, and the commands that it prints.

report=$TMPDIR/report.json

# examine [WRAPPER...]
examine() {
    "$@" madang doctor --json --size 64M >"$report" || (($? == 1))
}

expect() {
    jq -e "$1" "$report" >/dev/null || fail "not true: $1, of: $(<"$report")"
}

# mend ID [WRAPPER...]: the finding is there, and is gone after its remedy.
mend() {
    local finding=".findings[] | select(.id == \"$1\")" remedy
    remedy=$(jq -er "$finding | .remedy" "$report") || fail "no $1 in: $(<"$report")"
    eval "${remedy//sudo /}"
    examine "${@:2}"
    expect "[$finding] == []"
}

restore() {
    set +e
    mount -o remount,size=50% /dev/shm
    chown 0 "$DAX_DEVICE"
    chattr -x "$DAX_MOUNT"
    umount "$DAX_MOUNT" /mnt/huge-*
    mount -o dax=always /dev/pmem1 "$DAX_MOUNT"
}
trap restore EXIT

examine
expect '.ok and (.nodes | map(.cpus)) == ["0-1", "2-3"]'
expect '.devices[0] | .mode == "devdax" and .size == 510 * 1048576 and .alignment == 2097152
    and .header == "blank"'
expect '.mounts | length == 1 and (.[0] | .path == "/mnt/pmem1" and .dax and .block_size == 512)'

plug_dax
name=${PLUGGED_DEVICE##*/}
dax_fill "$PLUGGED_DEVICE" XFSB
daxctl reconfigure-device --mode=system-ram --no-online "$name"
examine
expect ".devices[] | select(.name == \"$name\") | .mode == \"system-ram\""
mend device-system-ram
expect ".devices[] | select(.name == \"$name\") | .header == \"foreign\""
daxctl disable-device "$name"
examine
mend device-disabled
unplug_dax

# The checkout may be closed to other users.
cp "$MADANG_BUILD/bin/madang" "$TMPDIR/"
PATH=$TMPDIR:$PATH
echo 4 >/proc/sys/vm/nr_hugepages
mount -o remount,size=16M /dev/shm
examine as_nobody
expect '.ok | not'
for finding in device-permission no-room huge-pages-few huge-pages-unmounted; do
    mend $finding as_nobody
done
expect .ok

mount -o remount,ro "$DAX_MOUNT"
examine
mend mount-read-only

# With the default, dax=inode, the device being capable is not enough.
umount "$DAX_MOUNT"
mount /dev/pmem1 "$DAX_MOUNT"
examine
expect '.mounts[0].dax == false'
mend mount-not-dax
