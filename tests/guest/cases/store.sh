# shellcheck shell=bash
# A store on real device-dax and on FS-DAX: each command at odd sizes, a crash, and a reboot.

start() {
    rm -f "$TMPDIR/ready"
    madang serve "${setup[@]}" --ready-fd 3 3>"$TMPDIR/ready" &
    server=$!
    wait_until test -s "$TMPDIR/ready"
}

expect_values() {
    for size in "${sizes[@]}"; do
        madang get "odd/$size" | cmp - "$TMPDIR/$size"
    done
}

sizes=(1 4097 3000001)
for size in "${sizes[@]}"; do
    head -c "$size" /dev/urandom >"$TMPDIR/$size"
done
echo '{"timestamp": 0, "input_length": 1024, "output_length": 1, "hash_ids": [1, 2]}' >"$TMPDIR/trace"

for pool in "$DAX_DEVICE" "$DAX_MOUNT"; do
    setup=(--pool "$pool,size=33333333" --state-dir "$TMPDIR/state-${pool##*/}")
    start
    for size in "${sizes[@]}"; do
        madang put "odd/$size" "$TMPDIR/$size"
    done
    madang put gone "$TMPDIR/1"
    madang rm gone
    madang replay "$TMPDIR/trace" --running --workers 1 --block-size 5001
    expect_text "$(madang stat)" "$pool"
    expect_text "$(madang ls odd/)" odd/3000001

    kill -KILL "$server"
    wait "$server" || true
    madang check
    start
    expect_values

    # A reboot leaves the pool and the state, and nothing of the store's directory.
    kill -TERM "$server"
    wait "$server"
    rm -r "$MADANG_DIR"
    start
    expect_values
    madang check

    expect_text "$(madang drop default)" "Stopped the server"
    wait "$server"
    rm -r "$MADANG_DIR"
done
! compgen -G "$DAX_MOUNT/maru_*" || fail "the drop has left a region's file"
