"""What `jobs/submit.sh` sends and says, with Ray's client replaced by a recorder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import ray.job_submission
from ray.job_submission import JobStatus

from pmp_ray.cli import submit as submit_module
from tests.helpers import ROOT, free_port
from tests.local_cluster import ACTIVATED

ADDRESS = "http://127.0.0.1:9"
PLAIN = ("output=/results", "tracking=false")
TABLES = ["courses.csv", "preferences.csv", "students.csv"]


class Recorder:
    """Stands in for `JobSubmissionClient`, and keeps what it was given."""

    def __init__(self):
        self.entrypoint, self.files, self.variables = None, {}, None
        self.ending = {"status": JobStatus.SUCCEEDED, "driver_exit_code": 0, "message": ""}
        self.interruption = None

    def submit_job(self, entrypoint, runtime_env):
        self.entrypoint, self.variables = entrypoint, runtime_env["env_vars"]
        if "working_dir" in runtime_env:
            folder = Path(runtime_env["working_dir"])
            paths = [path for path in folder.rglob("*") if path.is_file()]
            self.files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
        return "job7"

    async def tail_job_logs(self, job):
        yield f"Running entrypoint for job {job}: {self.entrypoint}\n"
        if self.interruption:
            raise self.interruption

    def get_job_info(self, job):
        return SimpleNamespace(**self.ending)

    def arguments(self):
        """The words that a real shell makes of the entrypoint."""
        printing = self.entrypoint.replace("python", r"printf '%s\0'", 1)
        return subprocess.check_output(printing, shell=True, text=True).split("\0")[:-1]


@pytest.fixture
def job(monkeypatch):
    recorder = Recorder()
    monkeypatch.setattr(ray.job_submission, "JobSubmissionClient", lambda address: recorder)
    return recorder


@pytest.fixture
def submit(job, tmp_path, monkeypatch, capsys, caplog):
    """Submit from a folder that holds her tables. Returns the status and all that was said."""
    shutil.copytree(ROOT / "docs/examples/term", tmp_path / "work/term")
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.syspath_prepend(tmp_path / "work")
    monkeypatch.setenv("RAY_API_SERVER_ADDRESS", ADDRESS)
    for name in [name for name in os.environ if name.startswith(("MLFLOW_HTTP", "AWS_"))]:
        monkeypatch.delenv(name)

    def run(*arguments):
        status = submit_module.main(list(arguments))
        return status, "".join(capsys.readouterr()) + caplog.text

    return run


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_command_that_names_no_file_sends_none(submit, job):
    status, said = submit("sweep", *PLAIN)
    assert (status, job.files, job.variables) == (0, {}, {})
    assert "Uploading" not in said


def test_only_the_tables_and_the_model_are_sent_and_she_is_told(submit, job):
    write(dict.fromkeys(["grades.csv", "term/grades.csv", "term/old/students.csv"], "private"))
    write({"fit/model.json": "{}", "fit/residuals.csv": "private", ".gitignore": "*"})
    status, said = submit("sweep", "input=term", "model=fit", *PLAIN)
    assert status == 0
    assert sorted(job.files) == ["fit/model.json", *(f"term/{name}" for name in TABLES)]
    assert job.files["term/students.csv"] == Path("term/students.csv").read_bytes()
    assert job.arguments() == ["-m", "pmp_ray.sweep", "input=term", "model=fit", *PLAIN]
    assert f"Uploading student records to {ADDRESS}: term/courses.csv, " in said
    assert "grades.csv is not read" in said


def test_a_workbook_and_a_true_model_are_sent_as_they_are(submit, job):
    write({"spring term.xlsx": "book", "true.json": "{}"})
    submit("calibrate", "input=spring term.xlsx", "truth=true.json", *PLAIN)
    assert job.files == {"spring term.xlsx": b"book", "true.json": b"{}"}


@pytest.mark.parametrize("spelling", ["../Ann's, 2026", "{home}/Ann's, 2026", "~/Ann's, 2026"])
def test_tables_outside_the_working_folder_are_found_by_the_job(
    spelling, submit, job, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.move("term", tmp_path / "Ann's, 2026")
    submit("sweep", *PLAIN, f"input={spelling.format(home=tmp_path)}")
    (request,) = submit_module.compose("sweep", job.arguments()[2:])
    assert request["input"] == "submitted/input/Ann's, 2026"
    assert sorted(job.files) == [f"{request['input']}/{name}" for name in TABLES]


def test_every_input_of_a_multirun_is_sent(submit, job):
    shutil.copytree("term", "autumn")
    submit("sweep", "--multirun", "input=term,autumn", "output=/out/${input}", "tracking=false")
    assert {name.partition("/")[0] for name in job.files} == {"term", "autumn"}


def test_a_path_on_the_head_or_on_s3_is_left_as_it_is(submit, job):
    settings = ["input=/only/on/the/head", "model=s3://bucket/fit?region=x", *PLAIN]
    status, said = submit("sweep", *settings)
    assert (status, job.files, job.arguments()[2:]) == (0, {}, settings)
    assert "/only/on/the/head is not on this machine" in said


def test_her_modules_are_sent_with_what_they_import_and_never_run(submit, job):
    needed = {
        "mine.py": "import os, numpy, pmp_ray, absent\nimport lab.rules\nraise SystemExit\n",
        "lab/__init__.py": "",
        "lab/rules.py": "from . import weights\nfrom .deep.er import thing\n",
        "lab/weights.py": "import mine\n",
        "lab/deep/er.py": "from ..scale import *\n",
        "lab/scale.py": "",
        "measuring.py": "def gain(allocation, benchmark):\n    import late.first\n",
        "late/first.py": "",
        "late/second.py": "",  # the function's digest covers it
    }
    write({**needed, "unrelated.py": "", "lab/unused.py": "", "late/records.csv": ""})
    targets = ["+custom.a._target_=mine.queue", "+custom_measure.b={_target_:measuring:gain}"]
    status, said = submit("sweep", *targets, *PLAIN)
    assert (status, sorted(job.files)) == (0, sorted(needed))
    assert "Uploading your code: " in said
    assert "student records" not in said


def test_the_shell_on_the_head_gets_each_setting_as_it_was_typed(submit, job):
    settings = [
        "output=s3://key:hunter2@bucket/a b?region=us-east-1&scheme=http;$HOME`id`",
        "mechanisms=[pmp,da_stb]",
        '+columns.students.student=Student\'s "ID" (*)',
        "tracking=false",
    ]
    status, said = submit("sweep", *settings)
    assert (status, job.arguments()[2:]) == (0, settings)
    assert "Running entrypoint" in said
    assert "hunter2" not in said


def test_mlflows_variables_are_passed_on_and_no_password_is_shown(submit, job, monkeypatch):
    passed = {
        "MLFLOW_TRACKING_URI": "https://ann:hunter2@mlflow.invalid",
        "MLFLOW_TRACKING_PASSWORD": "hunter3",
        "MLFLOW_EXPERIMENT_NAME": "spring",
    }
    for name, value in {**passed, "AWS_ACCESS_KEY_ID": "hunter4"}.items():
        monkeypatch.setenv(name, value)
    _, said = submit("sweep", "output=s3://bucket/out")
    assert job.variables == passed
    assert "MLFLOW_TRACKING_PASSWORD, MLFLOW_TRACKING_URI=https://***@mlflow.invalid" in said
    assert "AWS keys are not sent" in said
    assert "hunter" not in said
    submit("sweep", *PLAIN)
    assert job.variables == {}


@pytest.mark.parametrize(
    ("uri", "warning"),
    [
        ("", "MLFLOW_TRACKING_URI is not set"),
        ("sqlite:///mlflow.db", "names a place on this machine"),
        ("http://localhost:5000", "names a place on this machine"),
        ("https://ann:a${B}@mlflow.invalid", "has a $"),
    ],
)
def test_she_is_warned_if_mlflows_runs_may_go_astray(uri, warning, submit, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    status, said = submit("sweep", "output=/results")
    assert status == 0
    assert warning in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "input=term"], "output is missing, and this job runs in a temporary folder"),
        (["calibrate", "input=term", "output=fit"], 'output is "fit", a relative path'),
        (["swep", *PLAIN], 'Did you mean "sweep"?'),
        (["sweep", "seed=3", *PLAIN], 'Did you mean "seeds"?'),
        (["sweep", "input=term", "model=fti", *PLAIN], "model: fti does not exist"),
        (["sweep", "input=.", *PLAIN], "has no tables"),
        (["sweep", "model=term", *PLAIN], "term has no model.json"),
        (["sweep", "+custom.a._target_=broken.f", *PLAIN], "broken.py, line 2: "),
        (["sweep", "-m", "input=term,../work/term", *PLAIN], "outside the working folder"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_sent(arguments, message, submit, job):
    write({"broken.py": "\ndef f(:\n"})
    status, said = submit(*arguments)
    assert (status, job.entrypoint) == (2, None)
    assert message in said


def test_the_status_is_the_jobs_own(submit, job):
    job.ending.update(status=JobStatus.FAILED, driver_exit_code=2)
    assert submit("sweep", *PLAIN)[0] == 2
    job.ending.update(driver_exit_code=None, message="The supervisor died.\nTraceback")
    status, said = submit("sweep", *PLAIN)
    assert status == 1
    assert "job7 ended as FAILED: The supervisor died. " in said


@pytest.mark.parametrize("interruption", [KeyboardInterrupt(), ConnectionResetError()])
def test_she_learns_how_to_end_a_job_that_she_no_longer_follows(interruption, submit, job):
    job.interruption = interruption
    status, said = submit("sweep", *PLAIN)
    assert status == 1
    assert f"ray job stop --address {ADDRESS} job7" in said


def run_script(folder, **variables):
    return subprocess.run(
        [ROOT / "jobs/submit.sh", "sweep", *PLAIN],
        cwd=folder,
        env={**os.environ, "PATH": ACTIVATED, "PYTHONPATH": str(ROOT), **variables},
        capture_output=True,
        text=True,
    )


def test_a_cluster_that_does_not_answer_is_named(tmp_path):
    address = f"http://127.0.0.1:{free_port()}"
    done = run_script(tmp_path, RAY_API_SERVER_ADDRESS=address)
    assert done.returncode == 1
    assert done.stderr.startswith(f"Error: Cannot reach Ray's Jobs API at {address}: ")


def test_a_python_without_the_package_is_named(tmp_path):
    (tmp_path / "python").write_text(f'#!/bin/sh\nexec {sys.executable} -I -S "$@"\n')
    (tmp_path / "python").chmod(0o755)
    done = run_script(tmp_path, PATH=f"{tmp_path}{os.pathsep}{ACTIVATED}")
    assert done.returncode == 2
    assert "the python on PATH has no pmp-ray" in done.stderr


def test_a_job_that_sends_nothing_may_use_the_heads_own_folder(submit, job):
    status, said = submit("sweep", "input=on_the_head")
    assert (status, job.files) == (0, {})
    assert said.count("in the folder where the head was started") == 2
