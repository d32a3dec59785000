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
#
# sbatch itself refuses Windows line ends. This is for `bash jobs/slurm.sbatch` under salloc, and it
# ends in a comment so that it works with them.
if grep -q $'\r' "$0"; then echo "Error: $0 has Windows line ends (CRLF). Convert it: dos2unix $0" >&2; exit 2; fi #
set -euo pipefail

command="${1:?name a command: sweep, calibrate or backtest}"
shift
# The seconds in which the head must come up, all of its tries together.
head_wait="${PMP_RAY_HEAD_WAIT:-600}"

# A token for this job alone. srun passes the environment to every node.
RAY_AUTH_TOKEN="$(python -c 'import secrets; print(secrets.token_hex(32))')"
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_GRAFANA_HOST=DISABLED
head="$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p):6379"
head_failed="$(mktemp -u)"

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
  for try in 1 2 3; do
    ray start --head --port="${1#*:}" --include-dashboard=false "${options[@]}" && return
    echo "Ray's head failed on ${1%:*} (try $try of 3)." >&2
    sleep 5
  done
  # The other nodes would wait for it for ever. The file is for a node that misses the signal.
  touch "$2" || true
  scancel --signal=KILL "$SLURM_JOB_ID.$SLURM_STEP_ID"
}
export -f start_node

# Since Slurm 22.05, srun does not inherit --cpus-per-task, and a node's actors would share one core.
# shellcheck disable=SC2016
srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
  --cpus-per-task="$SLURM_CPUS_PER_TASK" bash -c 'start_node "$0" "$1"' "$head" "$head_failed" &
nodes=$!
# Ray holds nothing by then. Asked to stop in order, it would keep the nodes for half a minute.
end_nodes() {
  rm -f "$head_failed"
  while scancel --signal=KILL "$SLURM_JOB_ID.0" 2>/dev/null && sleep 2 && kill -0 "$nodes" 2>/dev/null; do :; done
  wait
}
trap end_nodes EXIT

give_up() {
  echo "Error: Ray's head did not start on ${head%:*}: $1. Ray's own messages are above. Check that" \
    "port ${head#*:} is free there and that the node has this environment, then submit the job again." >&2
  exit 1
}

# The command starts once the head is up, and takes in the other nodes as they join.
# Without a limit, `ray status` waits many minutes for a head that is not there.
until sleep 5 && [[ "$(timeout 60 ray status --address="$head" 2>/dev/null)" == *CPU* ]]; do
  if [ -e "$head_failed" ] || ! kill -0 "$nodes" 2>/dev/null; then give_up "every try failed"; fi
  [ "$SECONDS" -lt "$head_wait" ] || give_up "no answer within $head_wait s (PMP_RAY_HEAD_WAIT)"
done
python -m "pmp_ray.${command}" ray_address="$head" "$@"
