#!/usr/bin/env bash
# One Ray node on each Slurm node, and one command on the first. With the environment activated:
#   sbatch jobs/slurm.sbatch sweep experiment=paper output=results/paper
# If the time runs out, submit the same line again: it resumes.
#SBATCH --job-name=pmp-ray
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
# Ray's ports are fixed, so two clusters cannot share a node.
#SBATCH --exclusive
#SBATCH --time=01:00:00
set -euo pipefail

command="${1:?name a command: sweep, calibrate or backtest}"
shift

# A token for this job alone. srun passes the environment to every node.
RAY_AUTH_TOKEN="$(python -c 'import secrets; print(secrets.token_hex(32))')"
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_GRAFANA_HOST=DISABLED
head="$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p):6379"

start_node() {
  local options=(--block --num-cpus="$SLURM_CPUS_PER_TASK" --object-store-memory=$((512 << 20)))
  if [ "$SLURM_NODEID" != 0 ]; then
    until ray start --address="$1" "${options[@]}"; do sleep 5; done
    return
  fi
  # With this file in its home, the head does not ask cloud metadata services who it is.
  export PMP_RAY_REAL_HOME="$HOME" PYTHONUSERBASE="${PYTHONUSERBASE:-$HOME/.local}"
  HOME="$(mktemp -d)"
  echo '{}' >"$HOME/ray_bootstrap_config.yaml"
  ray start --head --port="${1#*:}" --include-dashboard=false "${options[@]}"
}
export -f start_node

# Since Slurm 22.05, srun does not inherit --cpus-per-task, and a node's actors would share one core.
# shellcheck disable=SC2016
srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
  --cpus-per-task="$SLURM_CPUS_PER_TASK" bash -c 'start_node "$0"' "$head" &
# Ray holds nothing by then. Asked to stop in order, it would keep the nodes for half a minute.
trap 'scancel --signal=KILL "$SLURM_JOB_ID.0"; wait' EXIT

# The command starts once the head is up, and takes in the other nodes as they join.
for _ in {1..60}; do
  sleep 5
  if ray status --address="$head" 2>/dev/null | grep -q CPU; then break; fi
done
python -m "pmp_ray.${command}" ray_address="$head" "$@"
