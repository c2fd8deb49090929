# shellcheck shell=bash
# Finds the device by its UUID, reads the other guest's value from it, and puts one.

trap ': >/mnt/share/done' EXIT
until [[ -e /mnt/share/serving ]]; do sleep 0.2; done
export MADANG_DIR=tcp://10.0.7.1:5555
expect_text "$(madang get from-one 2>&1 || true)" MADANG_KEY_FILE

export MADANG_KEY_FILE=/mnt/share/keys
madang get from-one | cmp - <(seq 100000)
seq 2 200000 | madang put from-two
