# shellcheck shell=bash
# What every case can use. Cases run as root in the checkout, under `set -euo pipefail`.

export DAX_DEVICE=/dev/dax0.0 # device-dax: 510 MiB, aligned to 2 MiB
export DAX_MOUNT=/mnt/pmem1   # ext4 with dax=always, on 512 MiB

fail() {
    echo "$*" >&2
    exit 1
}

skip() {
    echo "$*"
    exit 77
}

report_failure() {
    echo "${BASH_SOURCE[1]:-$0}:${BASH_LINENO[0]}: failed: $BASH_COMMAND" >&2
}

# expect_text TEXT PART: PART occurs in TEXT.
expect_text() {
    [[ $1 == *"$2"* ]] || fail "expected '$2' in: $1"
}

# wait_until COMMAND...: repeats it until it succeeds, for a minute at most.
wait_until() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < deadline)) || fail "still false after a minute: $*"
        sleep 0.1
    done
}

# as_nobody COMMAND...: runs it without privilege.
as_nobody() {
    setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
}

# make_namespace REGION MODE. The kernel's page structures stay in RAM: on the device, two guests
# that share it would overwrite each other's.
make_namespace() {
    ndctl create-namespace --force --reconfig "namespace$1.0" --mode "$2" --map mem --align 2M \
        >/dev/null
}

# Adds a second device-dax device to the running machine, and sets PLUGGED_DEVICE to its path. It is
# blank the first time in a case; after unplug_dax it comes back with what it held.
plug_dax() {
    local region=/sys/bus/nd/devices/region2
    if [[ -e $region ]]; then
        echo region2 >/sys/bus/nd/drivers/nd_region/bind
    else
        # This port is QEMU's monitor. The first newline ends whatever the port echoed to it.
        /run/busybox stty -echo </dev/ttyS2
        printf '\ndevice_add nvdimm,memdev=spare\n' >/dev/ttyS2
        wait_until test -e $region/namespace2.0/driver
        make_namespace 2 devdax
    fi
    wait_until compgen -G "/dev/dax2.*" >/dev/null
    PLUGGED_DEVICE=$(compgen -G "/dev/dax2.*")
    [[ -e $TMPDIR/.plugged ]] || dax_fill --if-used "$PLUGGED_DEVICE"
    : >"$TMPDIR/.plugged"
}

# Takes that device away again. QEMU cannot remove an NVDIMM, so its region is disabled.
unplug_dax() {
    [[ ! -e /sys/bus/nd/devices/region2/driver ]] ||
        echo region2 >/sys/bus/nd/drivers/nd_region/unbind
}
