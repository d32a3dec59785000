#!/usr/bin/env -S bash #
# Submit a command through the Ray Jobs API, and follow its log:
#   RAY_API_SERVER_ADDRESS=http://HEAD:8265 jobs/submit.sh sweep experiment=paper 'output=s3://…'
# It uploads what the command names, and nothing else: the tables of input=, the model of model= or
# truth=, and your own modules behind each _target_. It passes on MLflow's variables.
# pmp-ray must be installed here and on every node. Ray finds the cluster's token in RAY_AUTH_TOKEN
# or ~/.ray/auth_token. The job runs on the head, so give output= as an absolute path there, or on S3.
#
# The first line and the next end in a comment, so that they work even with Windows line ends.
if grep -q $'\r' "$0"; then echo "Error: $0 has Windows line ends (CRLF). Convert it: dos2unix $0" >&2; exit 2; fi #
set -euo pipefail

command="${1:?name a command: sweep, calibrate or backtest}"
shift
if ! python -c 'import importlib.util as util; assert all(map(util.find_spec, ["pmp_ray", "ray"]))' 2>/dev/null; then
  echo "Error: the python on PATH has no pmp-ray. Activate the environment that has it." >&2
  exit 2
fi
exec python -m pmp_ray.cli.submit "$command" "$@"
