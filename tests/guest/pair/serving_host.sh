# shellcheck shell=bash
# Serves the shared device, puts a value, and reads the one that the other guest puts.

madang keygen /mnt/share/keys
madang serve --pool "$DAX_DEVICE,noncoherent,size=32M" --listen 10.0.7.1:5555 \
    --key-file /mnt/share/keys &
seq 100000 >"$TMPDIR/value"
wait_until madang put from-one "$TMPDIR/value"
: >/mnt/share/serving

until [[ -e /mnt/share/done ]]; do sleep 0.2; done
madang get from-two | cmp - <(seq 2 200000)
