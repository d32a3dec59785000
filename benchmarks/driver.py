"""What a seed costs the driver, with pretend workers that replay a real seed's results.

python -m benchmarks.driver stores        four workers that really write: to a disk, or to S3
python -m benchmarks.driver workers 64    so many that only wait and answer, each a Ray process
python -m benchmarks.driver workers 100 4    the same, each with the load of 4 on the driver

The driver is the real one, with its pool, its Ray and `tracking=means`. A seed takes 0.3 s.
"""

import io
import os
import pickle
import socket
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from multiprocessing import get_context
from types import SimpleNamespace
from unittest import mock

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.reserves import optimal_reserves_here
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.privacy import keep_ray_local
from pmp_ray.process import collect_garbage_seldom
from pmp_ray.reporting.terminal import progress_display
from pmp_ray.settings import keys
from pmp_ray.standin import standin
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.writers import WorkerWriter, inviting_workers
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study, jobs_of, market_of
from pmp_ray.sweeps.records import Recorder, schemas
from pmp_ray.sweeps.seeds import Collector, Work, Workbench, run_and_write, run_to_files
from pmp_ray.sweeps.view import SweepView
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster, ClusterOptions

SEED_SECONDS, REQUEST_SECONDS = 0.3, 0.02
RUN_SECONDS = 45
TEN = tuple(keys.MECHANISMS.default)


class Replay:
    """One real seed of the paper's size, with all ten mechanisms."""

    def __init__(self):
        self.engine = Engine(ModelSource(*standin()), Settings(reserve_markets=4))
        self.reserves = optimal_reserves_here(self.engine, Cell())
        work = Work(Job(Cell(), 0, TEN), self.reserves)
        self.result = run_to_files(Recorder(self.engine, schemas(False)), work)
        _, outcomes = self.engine.run(*work)
        self.outcomes = [outcome._replace(allocation=None) for outcome in outcomes]

    def recorder(self):
        """A recorder that waits as long as a seed takes, and gives that seed's files."""
        files, outcomes = self.result.files, self.outcomes

        def run(*_):
            time.sleep(SEED_SECONDS)
            return None, outcomes

        engine = SimpleNamespace(run=run, settings=self.engine.settings)
        return SimpleNamespace(engine=engine, seed_files=lambda *_: files)

    @contextmanager
    def timed(self, label, location, n_workers):
        """Yield a collector and its jobs; then print the seeds a second, and the driver's CPU."""
        study = Study(Cell(), TEN, seeds=round(n_workers * RUN_SECONDS / SEED_SECONDS))
        output = SweepFolder.prepare(Folder(location), self.engine, [study], {})
        jobs = jobs_of([study])
        with progress_display() as progress, Tracker("means") as tracker:
            view = SweepView(tracker, output, [study], [], jobs)
            is_open = []
            tracker.submit(is_open.append)
            while not is_open:  # MLflow's import and its new database are no cost of a seed
                time.sleep(0.1)
            began, cpu_before = time.monotonic(), time.process_time()
            collector = Collector(output, view, str, progress, len(jobs))
            yield collector, [Work(job, self.reserves) for job in jobs]
            rate = len(jobs) / (time.monotonic() - began)
            cpu_ms = 1000 * (time.process_time() - cpu_before) / len(jobs)
        assert tracker.working
        assert not collector.failed
        print(
            f"{label}: {rate:.1f} seeds a second, or {rate * SEED_SECONDS:.1f} of {n_workers} "
            f"workers kept busy; {cpu_ms:.2f} ms of the driver's CPU a seed; "
            f"{collector.through_driver} of {len(jobs)} written by the driver",
            flush=True,
        )


def serve_slow_s3(port):
    import logging

    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import run_simple

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    application = DomainDispatcherApplication(create_backend_app)

    def slowly(environment, respond):
        time.sleep(REQUEST_SECONDS)
        return application(environment, respond)

    run_simple("127.0.0.1", port, slowly, threaded=True)


@contextmanager
def slow_bucket():
    """The URI of a bucket on loopback, with `{}` for a folder in it. Each request is delayed."""
    import boto3

    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_ACCESS_KEY_ID="key",
        AWS_SECRET_ACCESS_KEY="made-up",
    )
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = get_context("spawn").Process(target=serve_slow_s3, args=(port,), daemon=True)
    server.start()
    try:
        while socket.socket().connect_ex(("127.0.0.1", port)):
            time.sleep(0.2)
        boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}").create_bucket(Bucket="bench")
        yield f"s3://bench/{{}}?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{port}"
    finally:
        server.terminate()


def wait_for_all(pool, n_workers):
    """Keep the pool at work until every one of its workers has started."""
    while True:
        answers = pool.map(lambda *_: time.sleep(0.05) or os.getpid(), range(20 * n_workers))
        if len({worker for _, worker in answers}) == n_workers:
            return


def stores(replay, n_workers=4):
    with slow_bucket() as bucket, Cluster(ClusterOptions(workers=n_workers)) as cluster:
        for store, location in ("A disk", "{}"), ("S3", bucket):
            for writer_name in "workers", "driver":
                folder = Folder(location.format(writer_name))
                with inviting_workers(folder) as writer:
                    if writer_name == "driver":
                        writer = WorkerWriter(folder.location, b"another secret")
                    with cluster.pool(Workbench(replay.recorder(), writer)) as pool:
                        wait_for_all(pool, n_workers)
                        label = f"{store}, written by the {writer_name}"
                        with replay.timed(label, folder.location, n_workers) as (collector, works):
                            collector.run(pool, works)


def light_actor_class(pickled_result, seed_seconds):
    """An actor that imports nothing of pmp-ray's, so that hundreds fit on one machine."""

    class Worker:
        def where(self):
            return "here", "here"

        def start(self, *_):
            return ""

        def run(self, pickled_function, pickled_jobs):
            class Anything:
                def __init__(self, *_):
                    pass

                def __setstate__(self, _):
                    pass

            class Counter(pickle.Unpickler):
                def find_class(self, module, name):
                    return Anything

            jobs = Counter(io.BytesIO(pickled_jobs)).load()
            if isinstance(jobs[0], int):  # from `wait_for_all`
                time.sleep(2)
                return pickle.dumps(([os.getpid()] * len(jobs), 2))
            time.sleep(seed_seconds * len(jobs))
            outcomes = [Reloaded() for _ in jobs]
            return pickle.dumps((outcomes, SEED_SECONDS))

    class Reloaded:
        def __reduce__(self):
            return pickle.loads, (pickled_result,)

    return lambda: Worker


def workers(replay, n_workers, load=1):
    """Each process sends as many batches as `load` workers would, and of the same size."""
    pickled_result = pickle.dumps(replay.result._replace(files={}))
    os.environ["RAY_worker_register_timeout_seconds"] = "1200"  # noqa: SIM112
    with (
        mock.patch(
            "pmp_ray.workers.staff.actor_class",
            light_actor_class(pickled_result, SEED_SECONDS / load),
        ),
        mock.patch("pmp_ray.workers.cluster.WORKERS_PER_CPU", n_workers),
        Cluster(ClusterOptions(workers=n_workers)) as cluster,
        cluster.pool(None) as pool,
    ):
        wait_for_all(pool, n_workers)
        with replay.timed("Nothing written", "out", n_workers * load) as (collector, works):
            outcomes = pool.map(run_and_write, works, family=lambda work: market_of(work.job))
            collector.take((work.job, outcome) for work, outcome in outcomes)


if __name__ == "__main__":
    keep_ray_local()
    collect_garbage_seldom()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        if sys.argv[1] == "stores":
            stores(Replay())
        else:
            workers(Replay(), *map(int, sys.argv[2:]))
