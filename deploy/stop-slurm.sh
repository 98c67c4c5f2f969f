#!/usr/bin/env bash
# Stop the Slurm that start-slurm.sh started in FOLDER, and its jobs. The logs stay.
set -euo pipefail

[ $# -eq 1 ] || { echo "usage: $0 FOLDER" >&2; exit 2; }
state=$(realpath -m -- "$1")
export SLURM_CONF=$state/slurm.conf
[ -f "$SLURM_CONF" ] || { echo "stop-slurm: no Slurm was started in $state" >&2; exit 2; }

# The daemon's process id, if it runs. An old id may by now belong to another program.
running() {
    local pid name status
    pid=$(cat "$state/$1.pid" 2>/dev/null) || return 1
    read -r _ name status _ 2>/dev/null <"/proc/$pid/stat" || return 1
    [ "$name" = "($1)" ] && [ "$status" != Z ] && echo "$pid"
}

if running slurmctld >/dev/null; then
    scancel --partition=main || true
    while [ $SECONDS -lt 20 ] && [ -n "$(squeue --noheader)" ]; do sleep 0.2; done
fi

for daemon in slurmd slurmctld munged; do
    pid=$(running $daemon) || continue
    kill "$pid"
    for _ in {1..100}; do running $daemon >/dev/null && sleep 0.1 || break; done
    if running $daemon >/dev/null; then kill -KILL "$pid"; fi
    rm -f "$state/$daemon.pid"
done
