#!/usr/bin/env bash
# Start a one-node Slurm on loopback, for tests and for trying a cluster file:
#
#     eval "$(deploy/start-slurm.sh /tmp/slurm)"     # sets SLURM_CONF
#     deploy/stop-slurm.sh /tmp/slurm
#
# It needs Debian's slurmctld, slurmd, slurm-client and munge, but no systemd. It runs as you, and
# keeps all its state in the folder. Exit status 3 means that this machine cannot host it.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "start-slurm: $2" >&2; exit "$1"; }

[ $# -eq 1 ] || fail 2 "usage: $0 FOLDER"
state=$(realpath -m -- "$1")
[[ $state =~ ^[A-Za-z0-9_./-]{1,90}$ ]] ||
    fail 2 "Slurm needs a path of at most 90 letters, digits and _./-, not $state"
[ -z "$(ls -A "$state" 2>/dev/null)" ] || fail 2 "$state is not empty"
for program in munged slurmctld slurmd sbatch python3; do
    command -v $program >/dev/null || fail 3 "$program is not installed"
done

# The daemons listen on whatever the host name resolves to.
host=$(hostname -s)
address=$(getent ahostsv4 "$(hostname)" | awk 'NR == 1 { print $1 }') || true
[[ $address == 127.* ]] || fail 3 "the host name resolves to ${address:-nothing}, not to loopback"

read -r controller_port node_port < <(python3 -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')

mkdir -p "$state"/{controller,node}
chmod 700 "$state"
(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=pbhdask
SlurmctldHost=$host($address)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=10
ReturnToService=2
# The node claims the same size on every machine, so that the same jobs fit.
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=$address CPUs=8 RealMemory=16384
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF

trap '"$(dirname "$0")/stop-slurm.sh" "$state"' EXIT
{
    # --force: munged wants a socket that every user can reach, and this one is private.
    munged --force --socket="$state/munge.socket" --key-file="$state/munge.key" \
        --pid-file="$state/munged.pid" --log-file="$state/munged.log" \
        --seed-file="$state/munged.seed" && slurmctld && slurmd -N "$host"
} </dev/null >"$state/start.log" 2>&1 || fail 1 "a daemon did not start; see the logs in $state"

while [ "$(sinfo --noheader --format=%T 2>/dev/null)" != idle ]; do
    [ $SECONDS -lt 60 ] || fail 1 "the node did not come up; see the logs in $state"
    sleep 0.2
done
trap - EXIT
echo "export SLURM_CONF=$SLURM_CONF"
