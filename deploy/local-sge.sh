#!/usr/bin/env bash
# Runs a command beside a throw-away Grid Engine with one node. As root, on Debian:
#
#   echo "gridengine-common shared/gridengineconfig boolean false" | debconf-set-selections
#   apt-get install --no-install-recommends gridengine-{master,exec,client} tcsh iproute2
#   deploy/local-sge.sh mlmc-dask run disc --cluster deploy/sge.yaml
#
# Its daemons listen on every interface, so it all happens in a network namespace that has only
# loopback. The queue's shell is csh and ignores a script's first line, as at many sites.
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: $0 COMMAND..." >&2 && exit 2; }
[ "${LOCAL_SGE:-}" = $$ ] || LOCAL_SGE=$$ exec unshare --net bash "$0" "$@"
ip link set lo up

programs=/usr/lib/gridengine samples=/usr/share/gridengine host=$(hostname)
SGE_ROOT=$(mktemp -d -t sge.XXXXXX)
export SGE_ROOT SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
common=$SGE_ROOT/default/common daemons=()

# Try a command ten times a second, for up to half a minute.
soon() {
  for _ in {1..300}; do
    "$@" >/dev/null 2>&1 && return
    sleep 0.1
  done
  return 1
}

queue_is_empty() { [ -z "$(qstat -u '*' 2>/dev/null)" ]; }
node_is_up() { qselect -qs u && return 1 || qselect; }

# Print a configuration with the given "KEY VALUE" lines in place of its own.
with() {
  local script=()
  for line; do script+=(-e "s|^${line%% *}[[:space:]].*|$line|"); done
  sed "${script[@]}"
}

# Give the standard input to one of qconf's options that read a file.
configure() { cat >"$SGE_ROOT/given" && qconf "$1" "$SGE_ROOT/given"; }

launch() {
  SGE_ND=1 LD_LIBRARY_PATH=$programs "$programs/$1" >"$SGE_ROOT/$1.log" 2>&1 </dev/null &
  daemons+=($!)
}

stop() {
  if [ ${#daemons[@]} -eq 2 ]; then # jobs first: they would outlive the daemons
    qdel -u '*' >/dev/null 2>&1 || true
    soon queue_is_empty || true
  fi
  # Their state is thrown away, and an orderly end takes many seconds.
  { kill -KILL "${daemons[@]}" && wait; } 2>/dev/null || true
  rm -rf "$SGE_ROOT"
}

make_cell() {
  mkdir -p "$common" "$SGE_ROOT"/{qmaster,execd,bin,lib,utilbin}
  local architecture
  architecture=$("$samples/util/arch")
  for folder in bin lib utilbin; do ln -s "$programs" "$SGE_ROOT/$folder/$architecture"; done
  ln -s "$samples/util" "$SGE_ROOT/util"
  with "admin_user none" "ignore_fqdn true" "spooling_method classic" "spooling_lib libspoolc" \
    "spooling_params $common;$SGE_ROOT/qmaster" "binary_path $SGE_ROOT/bin" \
    "qmaster_spool_dir $SGE_ROOT/qmaster" <"$samples/default-bootstrap" >"$common/bootstrap"
  echo "$host" >"$common/act_qmaster"
  # The daemons know a client by the name of its address, of which loopback has several.
  awk -v host="$host" 'BEGIN { printf "%s", host } END { print "" }
    $1 ~ /^127\./ { for (i = 2; i <= NF; i++) if ($i != host) printf " %s", $i }' \
    /etc/hosts >"$common/host_aliases"
  with "execd_spool_dir $SGE_ROOT/execd" "min_uid 0" "min_gid 0" "mailer /bin/true" \
    "login_shells none" <"$samples/default-configuration" >"$SGE_ROOT/configuration"
  local -x LD_LIBRARY_PATH=$programs PATH=$programs:$PATH
  spoolinit classic libspoolc "$common;$SGE_ROOT/qmaster" init
  spooldefaults.bin configuration "$SGE_ROOT/configuration"
  spooldefaults.bin complexes "$samples/util/resources/centry"
  spooldefaults.bin usersets "$samples/util/resources/usersets"
  spooldefaults.bin managers root
}

make_queue() {
  qconf -as "$host"
  configure -Ap <<'PE'
pe_name smp
slots 8
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
PE
  qconf -sq | with "qname all.q" "hostlist $host" "slots 8" "pe_list smp" "load_thresholds NONE" \
    "shell /bin/csh" "shell_start_mode posix_compliant" | configure -Aq
  qconf -ssconf | with "schedule_interval 0:0:1" | configure -Msconf
}

trap stop EXIT
{
  make_cell
  launch sge_qmaster
  soon qconf -sh
  make_queue
  launch sge_execd
  soon node_is_up
} >&2
"$@"
