#!/usr/bin/env bash
# Submit a command through the Ray Jobs API, and follow its log:
#   RAY_API_SERVER_ADDRESS=http://HEAD:8265 jobs/submit.sh sweep experiment=paper output=s3://…
# pmp-ray must be installed on every node. `ray` finds the cluster's token in RAY_AUTH_TOKEN or
# ~/.ray/auth_token. The job runs on the head, so give output= as an absolute path there, or on S3.
set -euo pipefail

command="${1:?name a command: sweep, calibrate or backtest}"
shift
exec ray job submit --address "${RAY_API_SERVER_ADDRESS:-http://127.0.0.1:8265}" \
  -- python -m "pmp_ray.${command}" "$@"
