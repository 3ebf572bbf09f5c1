#!/usr/bin/env bash
# A throw-away Slurm with one node, on loopback. It reads nothing from /etc and needs no systemd.
# As root, on Debian:
#
#   apt-get install --no-install-recommends slurmctld slurmd slurm-client munge
#   eval "$(deploy/local-slurm.sh start)"       # sets SLURM_CONF and LOCAL_SLURM
#   deploy/local-slurm.sh stop "$LOCAL_SLURM"
#
# FIRST_PORT (16817) and NODE_CPUS (8, which may exceed the real number) can be set.
set -euo pipefail

# Try a command ten times a second, for up to $1 seconds.
within() {
  local tries=$(($1 * 10))
  shift
  until "$@"; do
    ((--tries)) || return 1
    sleep 0.1
  done
}

queue_is_empty() { [ -z "$(squeue -h)" ]; }
node_is_idle() { [ "$(timeout 2 sinfo -h -o %T 2>/dev/null)" = idle ]; }
# A process id may have been reused; ours all have the folder on their command line.
has_ended() { ! grep -qaF "$folder" "/proc/$1/cmdline" 2>/dev/null; }

launch() {
  "$@" >"$folder/$1.log" 2>&1 </dev/null &
  echo $! >"$folder/$1.id"
}

stop() {
  [ -f "$folder/slurm.conf" ] || { echo "$folder was not made by this script" >&2; return 1; }
  export SLURM_CONF=$folder/slurm.conf
  if timeout 3 sinfo -h >/dev/null 2>&1; then # jobs first: their steps would outlive slurmd
    squeue -h -o %i | xargs -r scancel
    within 20 queue_is_empty || true
  fi
  for daemon in slurmd slurmctld munged; do
    id=$(cat "$folder/$daemon.id" 2>/dev/null) || continue
    has_ended "$id" || { kill "$id" && within 10 has_ended "$id"; } || true
  done
  rm -rf "$folder"
}

start() {
  # The daemons bind to the address of the host's name.
  getent ahostsv4 "$(hostname)" | head -1 | grep -q '^127\.' ||
    { echo "the host's name does not resolve to loopback" >&2; return 1; }
  local host port=${FIRST_PORT:-16817}
  host=$(hostname -s)
  folder=$(mktemp -d -t slurm.XXXXXX) # short, because it holds sockets
  chmod 755 "$folder"
  mkdir "$folder/state" "$folder/spool"
  export SLURM_CONF=$folder/slurm.conf
  cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket=$folder/munge.sock
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=15
NodeName=$host NodeAddr=127.0.0.1 CPUs=${NODE_CPUS:-8} RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
  mungekey --create --keyfile "$folder/munge.key"
  launch munged --foreground --socket "$folder/munge.sock" --key-file "$folder/munge.key" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munge.seed"
  within 5 test -S "$folder/munge.sock" || true
  launch slurmctld -D -f "$SLURM_CONF"
  launch slurmd -D -f "$SLURM_CONF"
  if ! within 20 node_is_idle; then
    tail -n 8 "$folder"/*.log >&2
    stop
    return 1
  fi
  printf 'export SLURM_CONF=%q LOCAL_SLURM=%q\n' "$SLURM_CONF" "$folder"
}

case "${1:-}" in
  start) start ;;
  stop) folder=${2:?give the folder that start printed} && stop ;;
  *) echo "usage: $0 start | stop FOLDER" >&2 && exit 2 ;;
esac
