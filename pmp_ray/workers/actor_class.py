"""The Ray actor, which can start on a node with any pmp-ray or none, and say what is wrong."""

from typing import Any


def actor_class() -> type:
    """The actor's class. Made inside a function, it is sent whole and not imported by its name."""

    class Worker:
        runner: Any

        def where(self) -> tuple[str, str]:
            """Its node's id, and a name for people."""
            import socket

            import ray

            name = f"{socket.gethostname()} ({ray.util.get_node_ip_address()})"
            return ray.get_runtime_context().get_node_id(), name

        def start(self, expected_build: str, packed: bytes) -> str:
            """Take in the shared object. Returns what keeps this node from working, if anything."""
            try:
                import pmp_ray
            except Exception as error:
                return f"cannot import pmp-ray ({error})"
            try:
                from pmp_ray.workers.build import build_name

                build = build_name()
            except Exception as error:
                build = f"{getattr(pmp_ray, '__version__', '')} ({error})"
            if build != expected_build:
                return f"has pmp-ray {build}"
            try:
                from pmp_ray.workers.worker import JobRunner

                self.runner = JobRunner(packed)
            except (Exception, SystemExit) as error:  # the user's modules run as they are imported
                return f"cannot load the work ({type(error).__name__}: {error})"
            return ""

        def run(self, pickled_function: bytes, pickled_jobs: bytes) -> bytes:
            outcomes: bytes = self.runner.run(pickled_function, pickled_jobs)
            return outcomes

    return Worker
