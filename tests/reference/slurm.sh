#!/usr/bin/env bash
# A private Slurm of one node, on loopback, from Debian's slurmctld, slurmd, slurm-client and munge.
#
#     slurm.sh DIR COMMAND...    starts it with its files in DIR, runs the command against it, and stops it
set -euo pipefail
mkdir -p "$1"
dir=$(realpath "$1")
shift
PATH=$PATH:/usr/sbin
export SLURM_CONF=$dir/slurm.conf

read -r controller_port node_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(listener.getsockname()[1] for listener in sockets))')

mkdir -p "$dir/state" "$dir/spool"
cat >"$SLURM_CONF" <<END
ClusterName=restow
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=node Default=YES
END

stop() {
  timeout 5 scancel --me 2>/dev/null || true
  # shellcheck disable=SC2046
  kill $(jobs -p) 2>/dev/null || true
  wait
}
trap stop EXIT

await() {
  for _ in $(seq 300); do
    "$@" && return
    sleep 0.1
  done
  tail -n 20 "$dir"/*.log >&2
  echo "Slurm did not start" >&2
  exit 1
}
is_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }

(umask 077 && head -c 128 /dev/urandom >"$dir/munge.key")
munged --foreground --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munge.pid" \
  --seed-file="$dir/munge.seed" >"$dir/munge.log" 2>&1 &
await test -S "$dir/munge.socket"
slurmctld -D -c >"$dir/slurmctld.log" 2>&1 &
slurmd -D -N node >"$dir/slurmd.log" 2>&1 &
await is_idle

"$@"
