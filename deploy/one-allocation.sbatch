#!/usr/bin/env bash
# A whole run inside one Slurm allocation, for sites that allow no process on the login node:
#
#   sbatch deploy/one-allocation.sbatch run disc --tol 1e-6 --out runs/disc.zarr
#   sbatch deploy/one-allocation.sbatch resume runs/disc.zarr      # if the time ran out
#
# Submit from a shell with mlmc-dask and dask on PATH, in a folder that all nodes see.
#
#SBATCH --job-name=mlmc-dask
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=01:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail
# Or the processes that a worker starts would import a random.py that lies in this folder.
export PYTHONSAFEPATH=1

private=$(mktemp -d "$PWD/mlmc-dask-keys.XXXXXX") # only this user can enter it
helpers=()
trap 'kill "${helpers[@]}" 2>/dev/null || true; rm -rf "$private"' EXIT

openssl req -x509 -newkey rsa:2048 -nodes -days 60 -subj /CN=mlmc-dask \
  -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
tls=(--tls-ca-file "$private/cert.pem" --tls-cert "$private/cert.pem" --tls-key "$private/key.pem")
common=(--scheduler-file "$private/scheduler.json" --protocol tls "${tls[@]}"
  --no-dashboard --dashboard-address 127.0.0.1:0)

# Dask's own scheduler and workers would also answer HTTP, to anyone.
servers=mlmc_dask.cluster.servers
dask scheduler --preload "$servers" --host "$(hostname)" --port 0 "${common[@]}" &
helpers+=($!)
until [ -s "$private/scheduler.json" ]; do
  kill -0 "${helpers[0]}"
  sleep 0.2
done
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  dask worker --worker-class "$servers.Worker" --nthreads "$SLURM_CPUS_PER_TASK" "${common[@]}" &
helpers+=($!)

# In the background, so that the signal before the time limit can be passed on: the run then saves.
mlmc-dask "$@" --scheduler "$private/scheduler.json" "${tls[@]}" &
run=$!
trap 'kill -TERM "$run"; wait "$run"' TERM
wait "$run"
