"""The sweep that the hosts run, and the gates that hold it still while a test does harm."""

import contextlib
import shutil

from pmp_ray.resources import cache_folder
from tests.helpers import SMALL
from tests.hosts.network import HERE

HER_CODE = HERE / "her_code"
HER_MECHANISM = ("+custom.queue._target_=her_study.queue", "mechanisms=[pmp,rsd_optimal,queue]")
SEEDS = 12
SWEEP = (*SMALL, *HER_MECHANISM, f"seeds={SEEDS}")


def give_her_code(host):
    for module in HER_CODE.glob("*.py"):
        shutil.copy(module, host.home)


def give_kernels(host):
    """Copy this machine's compiled kernels to the host, which would take long to make its own."""
    # A file that another process replaces meanwhile is missed, and its kernel compiled again.
    with contextlib.suppress(shutil.Error):
        shutil.copytree(cache_folder(), host.home / ".cache/pmp-ray")


def start_sweep(host, *settings, env=None):
    return host.start("python", "-m", "pmp_ray.sweep", *SWEEP, *settings, env=env)


def close_gates(hosts):
    """Make her mechanism wait on these hosts. Then one cannot do all before another has begun."""
    for host in hosts:
        shutil.rmtree(host.disk / "gate", ignore_errors=True)
        (host.disk / "gate").mkdir()
        (host.disk / "gate/closed").touch()


def wait_at_gates(hosts, command):
    """Wait until the command has a worker in the middle of a seed on each of these hosts."""
    command.wait_for(lambda: all((host.disk / "gate/reached").exists() for host in hosts))


def open_gates(hosts):
    for host in hosts:
        (host.disk / "gate/closed").unlink(missing_ok=True)
