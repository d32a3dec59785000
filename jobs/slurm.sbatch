#!/usr/bin/env bash
# One Ray node on each Slurm node, and one command on the first. With the environment activated:
#   sbatch jobs/slurm.sbatch sweep experiment=paper output=results/paper
# If the time runs out, submit the same line again: it resumes.
#SBATCH --job-name=pmp-ray
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
# symmetric-run ends every Ray process of yours on its nodes, so they must not be shared.
#SBATCH --exclusive
#SBATCH --time=01:00:00
set -euo pipefail

command="${1:?name a command: sweep or calibrate}"
shift

# A token for this job alone. srun passes the environment to every node.
RAY_AUTH_TOKEN="$(python -c 'import secrets; print(secrets.token_hex(32))')"
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
# Python starts slowly from a shared disk, and by default nodes have only 30 s to join.
export RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT=300

finished="${PWD}/.pmp-ray-finished-${SLURM_JOB_ID}"
head="$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)"
# symmetric-run starts the head and the workers, runs the command on the head, and stops Ray.
# shellcheck disable=SC2016
srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" \
  ray symmetric-run --address "${head}:6379" --min-nodes "$SLURM_JOB_NUM_NODES" \
  --num-cpus="$SLURM_CPUS_PER_TASK" \
  -- sh -c '"$@" && touch "$0"' "$finished" python -m "pmp_ray.${command}" ray_address=auto "$@"
# symmetric-run succeeds even if Ray never started. This fails unless the command ran to its end.
rm "$finished"
