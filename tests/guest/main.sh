# shellcheck shell=bash disable=SC2154 # The settings come from tests/guest/run.
# Process 1 of the guest: prepares the devices, runs each case on a clean machine, and reports.

export PATH=$build/bin:$build/tests:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
export MADANG_IN_GUEST=1 MADANG_BUILD=$build HOME=/run/home TMPDIR=/run/case MADANG_DIR=/dev/shm/madang
# shellcheck source=tests/guest/lib.sh
source "$here/lib.sh"

prepare_network() {
    local index
    echo "$host_name" >/proc/sys/kernel/hostname
    /run/busybox ip link set lo up
    for index in "${!addresses[@]}"; do
        /run/busybox ip address add "${addresses[index]}" dev "eth$index"
        /run/busybox ip link set "eth$index" up
    done
}

prepare_storage() {
    mkdir "$HOME" "$DAX_MOUNT"
    [[ -e $DAX_DEVICE ]] || make_namespace 0 devdax
    make_namespace 1 fsdax
    mkfs.ext4 -q -b 4096 -m 0 -E nodiscard,lazy_journal_init /dev/pmem1
    /run/busybox mount -t ext4 -o dax=always,noinit_itable /dev/pmem1 "$DAX_MOUNT"
    if [[ $share ]]; then
        mkdir /mnt/share
        /run/busybox mount -t 9p -o trans=virtio,version=9p2000.L share /mnt/share
    fi
    /run/busybox mount -t cgroup2 cgroup2 /sys/fs/cgroup
    mkdir /sys/fs/cgroup/case
}

# Undoes whatever a case left behind.
clean_up() {
    local pool
    echo 1 >/sys/fs/cgroup/case/cgroup.kill
    wait_until grep -q 'populated 0' /sys/fs/cgroup/case/cgroup.events
    unplug_dax
    [[ $dax_file ]] || dax_fill --if-used "$DAX_DEVICE"
    rm -rf "$TMPDIR" "${DAX_MOUNT:?}"/* /dev/shm/madang*
    for pool in /sys/kernel/mm/hugepages/*; do
        echo 0 >"$pool/nr_hugepages"
    done
}

start_case() (
    echo "$BASHPID" >/sys/fs/cgroup/case/cgroup.procs
    mkdir -m 1777 "$TMPDIR"
    cd "$checkout" || exit
    [[ $verbose ]] || exec >/run/output 2>&1
    # shellcheck disable=SC2016 # for the case's shell to expand
    exec timeout --kill-after 5 "$case_timeout" \
        bash -Eeuo pipefail -c 'source "$1"; trap report_failure ERR; source "$0"' "$1" "$here/lib.sh"
)

run_case() {
    local name started=$SECONDS status=0
    name=$(basename "$1" .sh)
    : >/run/output
    start_case "$1" </dev/null || status=$?
    case $status in
    0) echo "passed  $name ($((SECONDS - started)) s)" && ((++passed)) ;;
    77) echo "skipped $name: $(tail -n 1 /run/output)" && ((++skipped)) ;;
    *)
        ((status != 124)) || status="124, timed out"
        echo "FAILED  $name (status $status, $((SECONDS - started)) s)" && ((++failed))
        sed 's/^/    /' /run/output | grep ''
        ;;
    esac
}

exec >/dev/ttyS1 2>&1
/run/busybox stty -opost <&1
# The kernel panics when process 1 exits, and QEMU then ends.
set -e
prepare_network
prepare_storage
set +e

passed=0 failed=0 skipped=0
for script in "${cases[@]}"; do
    ((passed + failed + skipped == 0)) || clean_up
    run_case "$script"
done
echo "$passed passed, $failed failed, $skipped skipped"
/run/busybox stty -opost <&1 # waits for the port to drain
/run/busybox poweroff -f
