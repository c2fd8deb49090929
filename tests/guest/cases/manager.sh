# shellcheck shell=bash
# The manager on real device-dax, FS-DAX, huge pages and NUMA nodes. The steps are in Python, which
# starts only once.

coproc python3 -B tests/manager/in_guest.py
# The script asks for plug_dax and unplug_dax, which are shell functions, a line at a time.
exec {requests}<&"${COPROC[0]}" {answers}>&"${COPROC[1]}"
script=$COPROC_PID
while read -r -u "$requests" request; do
    if [[ $request == plug ]]; then plug_dax; else unplug_dax; fi
    echo "${PLUGGED_DEVICE:-}" >&"$answers"
done
wait "$script"
