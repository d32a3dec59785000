"""What `jobs/submit.sh` runs: send a command to Ray's Jobs API, and follow its log."""

import asyncio
import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pmp_ray.cli.submit_plan import JobFiles, Submission, plan_submission
from pmp_ray.cli.usage import help_text
from pmp_ray.errors import InputError, PmpRayError, RunError, check_choice
from pmp_ray.library.compose import compose
from pmp_ray.privacy import keep_files_here
from pmp_ray.process import take_over_process
from pmp_ray.redaction import redact
from pmp_ray.settings.commands import SECTIONS

USUAL_ADDRESS = "http://127.0.0.1:8265"
_SHOWN_VARIABLES = ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME")  # others may be passwords
_RAYS_LOGGERS = (
    "ray._private.runtime_env.packaging",
    "ray.dashboard.modules.dashboard_sdk",
    "ray.dashboard.modules.job.sdk",
)


def main(arguments: list[str]) -> int:
    """Submit `COMMAND SETTING...`. Returns the job's exit status, or that of the error."""
    try:
        command, *typed = arguments or [""]
        check_choice("command", command, SECTIONS)
        if {"-h", "--help"} & set(typed):
            print(help_text(command), end="")
            return 0
        requests = compose(command, typed)
        if not requests:  # after --cfg and the like
            return 0
        return _run(plan_submission(typed, requests), _address())
    except PmpRayError as error:
        print(f"Error: {redact(str(error))}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt as stop:
        print(redact(str(stop)) or "Stopped.", file=sys.stderr)
        return 1


def _address() -> str:
    """The address of the Jobs API. `RAY_ADDRESS` counts only if it is a dashboard's."""
    address = os.environ.get("RAY_API_SERVER_ADDRESS")
    if not address:
        cluster = os.environ.get("RAY_ADDRESS", "")
        address = cluster if cluster.startswith(("http://", "https://")) else USUAL_ADDRESS
    if "://" not in address:
        raise InputError(
            f'RAY_API_SERVER_ADDRESS is "{address}"; expected the address of the cluster\'s '
            "dashboard, such as http://HEAD:8265."
        )
    return address


def _run(submission: Submission, address: str) -> int:
    """Send the job, and print its log until it ends. Returns its exit status."""
    keep_files_here()
    # Ray prefers its variables to the address that it is given.
    os.environ["RAY_API_SERVER_ADDRESS"] = address
    from ray.job_submission import JobSubmissionClient

    for name in _RAYS_LOGGERS:  # some set their own level as they are imported
        logging.getLogger(name).setLevel(logging.WARNING)
    with _explained(
        f"Cannot reach Ray's Jobs API at {address}",
        "Nothing was sent. Check RAY_API_SERVER_ADDRESS, RAY_AUTH_TOKEN and RAY_AUTH_MODE (token "
        "or disabled, as on the cluster).",
    ):
        client = JobSubmissionClient(address)
    for line in _announcements(submission, address):
        print(redact(line), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        environment: dict[str, Any] = {"env_vars": submission.variables}
        if submission.files:
            _copy_into(Path(scratch), submission.files)
            environment["working_dir"] = scratch
        with _explained(
            f"The cluster at {address} did not take the job",
            "Check RAY_AUTH_TOKEN and RAY_AUTH_MODE. Ray takes at most 100 MB of files: copy "
            "larger tables to the head, and give their absolute path there.",
        ):
            job = client.submit_job(entrypoint=submission.entrypoint, runtime_env=environment)
    print(f"Submitted as {job}.", flush=True)
    return _follow(client, job, address)


def _announcements(submission: Submission, address: str) -> Iterator[str]:
    """The lines that tell the user what leaves this machine."""
    if submission.tables:
        yield f"Uploading student records to {address}: {_listed(submission.tables)}."
        yield "Ray copies them to each node that works on the job, and may keep them there."
        if address.startswith("http://"):
            yield "Unless that address is a tunnel's, they travel without encryption."
    if submission.models:
        yield f"Uploading the model: {_listed(submission.models)}."
    if submission.modules:
        yield f"Uploading your code: {_listed(submission.modules)}."
    if submission.variables:
        shown = [
            f"{name}={value}" if name in _SHOWN_VARIABLES else name
            for name, value in submission.variables.items()
        ]
        yield f"Passing on {', '.join(shown)}"
        yield "Whoever may list the cluster's jobs can read these variables."
    if "s3://" in submission.entrypoint and "AWS_ACCESS_KEY_ID" in os.environ:
        yield "Your AWS keys are not sent: the cluster's nodes need their own."


def _listed(files: JobFiles) -> str:
    """The files' names, from the working folder for those that lie within it."""
    here = Path.cwd()
    paths = [path.absolute() for path in files.values()]
    return ", ".join(
        str(path.relative_to(here) if path.is_relative_to(here) else path) for path in paths
    )


def _copy_into(folder: Path, files: JobFiles) -> None:
    """Fill the folder that Ray uploads. A zip file will not do: Ray 2.52's client fails on one."""
    for place, path in files.items():
        try:
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / place)
        except OSError as error:
            raise InputError(
                f"Cannot copy {path} for the upload ({error.strerror}). Check that it can be read, "
                f"and that {folder.parent} has room."
            ) from None


def _follow(client: Any, job: str, address: str) -> int:
    """Print the job's log until it ends. Returns its exit status."""
    commands = (
        f"Follow it with `ray job logs --follow --address {address} {job}`, or end it with "
        f"`ray job stop --address {address} {job}`."
    )

    async def print_log() -> None:
        async for lines in client.tail_job_logs(job):
            # Ray's first line repeats the command, with any key that a URI holds.
            print(redact(lines), end="", flush=True)

    try:
        with _explained(f"Lost touch with {address}", f"The job may still run. {commands}"):
            asyncio.run(print_log())
            while not (details := client.get_job_info(job)).status.is_terminal():
                time.sleep(1)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The job goes on without this terminal. {commands}") from None
    if details.status == "SUCCEEDED":
        return 0
    if (details.driver_exit_code or 0) > 0:
        return int(details.driver_exit_code)  # its log has said why
    raise RunError(
        f"The job {job} ended as {details.status}: {_first_line(details.message or 'no cause')}. "
        "What was finished is safe; submit the same command to resume."
    )


@contextmanager
def _explained(what_failed: str, remedy: str) -> Iterator[None]:
    """Turn any error of Ray's client, or of the HTTP libraries beneath it, into a message."""
    try:
        yield
    except Exception as error:
        cause = _first_line(str(error) or type(error).__name__)
        raise RunError(f"{what_failed}: {cause}. {remedy}") from None


def _first_line(text: str) -> str:
    return text.strip().partition("\n")[0][:300].rstrip(".")


if __name__ == "__main__":
    take_over_process()
    sys.exit(main(sys.argv[1:]))
