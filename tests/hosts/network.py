"""Several hosts on one Linux machine, joined by a switch and by nothing else.

Each has its own network, processes, name, home and /tmp, and no route off the switch. The
namespaces have no names: they last only while this process holds a pipe to them, so even a killed
test run leaves nothing behind.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

from pmp_ray.privacy import LOCAL_RAY, QUIET_MLFLOW
from tests.helpers import ROOT, wait_until

HERE = Path(__file__).parent
# From the range that is set aside for testing networks, RFC 2544.
ADDRESSES = {
    "head": "198.18.0.1",
    "worker1": "198.18.0.2",
    "worker2": "198.18.0.3",
    "laptop": "198.18.0.4",
    "servers": "198.18.0.5",
}
HOME = "/tmp/home"
PATH = f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin"
NAMESPACES = ("--net", "--mount", "--uts", "--ipc", "--pid")
ETC = {
    "hosts": "127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in ADDRESSES.items()),
    "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
    "resolv.conf": "",
}


def why_no_hosts():
    """The reason that this machine cannot make hosts, or None if it can."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "needs root on Linux, to make network namespaces"
    for program in "ip", "unshare", "nsenter":
        if not shutil.which(program, path=PATH):
            return f"needs `{program}`, from iproute2 and util-linux"
    trial = "ip link add type bridge && ip link add type veth && mount -t tmpfs memory /run"
    tried = subprocess.run(
        ["unshare", *NAMESPACES, "--fork", "--mount-proc", "sh", "-c", trial],
        env={"PATH": PATH},
        capture_output=True,
        text=True,
    )
    return f"may not make namespaces here: {tried.stderr.strip()}" if tried.returncode else None


def _common_variables():
    """The whole environment of a command on a host. Nothing of this machine's is inherited."""
    quiet_ray = LOCAL_RAY | {"RAY_PROMETHEUS_HOST": "http://127.0.0.1:9"}
    del quiet_ray["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # it would keep Ray to loopback
    return {
        "PATH": PATH,
        "HOME": HOME,
        "LANG": "C.UTF-8",
        "COLUMNS": "1000",  # so that no message is broken across lines
        "PYTHONPATH": f"{HERE / 'site'}:{ROOT}",
        "PYTHONUNBUFFERED": "1",
        "OMP_NUM_THREADS": "1",
        "TEST_HOSTS_HEAD": f"{ADDRESSES['head']}:6379",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_worker_niceness": "0",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "invented",
        "AWS_SECRET_ACCESS_KEY": "invented-too",
        "AWS_ENDPOINT_URL": f"http://{ADDRESSES['servers']}:8333",
        **quiet_ray,
        **QUIET_MLFLOW,
        # They decide how numpy computes, which must be as in the run to compare with.
        **{name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")},
    }


class Running:
    """A command on a host. Its output and its errors go to one file."""

    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_for(self, condition, seconds=300):
        """Wait for the condition. The test fails, with the output, if the command ends first."""

        def is_met():
            has_ended = self.process.poll() is not None
            if condition():
                return True
            assert not has_ended, "it ended too soon"
            return False

        try:
            wait_until(is_met, seconds=seconds)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.output}") from None

    def finish(self, status=0, seconds=300):
        """Wait for the command to end with this status, and return its output."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        assert self.process.returncode == status, self.output
        return self.output


class Host:
    """One host. `disk` is its /tmp and `home` its home, as the tests see them."""

    def __init__(self, name, logs, software, variables):
        self.name, self.address = name, ADDRESSES[name]
        self._logs, self._variables, self._started = logs, variables, []
        unshare = ["unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc"]
        self._holder = _hold([*unshare, "bash", HERE / "boot.sh", name, *software])
        (self._init,) = psutil.Process(self._holder.pid).children()
        self.pid = self._init.pid
        self.disk = Path(f"/proc/{self.pid}/root/tmp")
        for file, text in ETC.items():
            (self.disk / "etc" / file).write_text(text)
        self.home = self.disk / "home"
        self.home.mkdir()
        # Without this file, Ray asks cloud metadata services who it is.
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")

    def start(self, *words, env=None):
        """Start a command in this host's home."""
        log = self._logs / f"{self.name}-{len(self._started)}-{Path(words[0]).name}.log"
        enter = ["nsenter", f"--target={self.pid}", *NAMESPACES, "env", f"--chdir={HOME}"]
        with log.open("wb") as file:
            process = subprocess.Popen(
                [*enter, *map(str, words)],
                env=self._variables | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        self._started.append(process)
        return Running(process, log)

    def run(self, *words, status=0, env=None):
        """Run a command to its end, and return its output."""
        return self.start(*words, env=env).finish(status)

    def reaches(self, host, port):
        """Whether something on the other host answers this one at the port."""
        probe = self.start("timeout", "2", "bash", "-c", f": </dev/tcp/{host.address}/{port}")
        return probe.process.wait() == 0

    def processes(self, title=""):
        """The processes on this host whose command line holds the title."""
        namespace, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                is_here = Path(f"/proc/{process.pid}/ns/pid").readlink() == namespace
                is_titled = title in " ".join(process.cmdline())
                if is_here and is_titled and process != self._init:
                    found.append(process)
        return found

    def end_processes(self):
        """End all that runs on this host, as a restart would."""
        while processes := self.processes():
            for process in processes:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(processes, timeout=1)

    def close(self):
        # With process 1, the kernel ends every process of this host.
        self._holder.communicate()
        for process in self._started:
            process.wait()


class Network:
    """The hosts of `ADDRESSES`, each as an attribute, and the switch between them."""

    def __init__(self, cleanup, logs, software):
        self._switch = _hold(["unshare", "--net", "sh", "-c", "echo ready; read line"])
        cleanup.callback(self._switch.communicate)
        _ip(self._switch.pid, "link add switch up type bridge")
        variables, self.hosts = _common_variables(), []
        for name, address in ADDRESSES.items():
            host = Host(name, logs, software, variables)
            cleanup.callback(host.close)
            _ip(self._switch.pid, f"link add {name} up type veth peer name wire netns {host.pid}")
            _ip(
                host.pid, f"address add {address}/24 dev wire", "link set wire up", "link set lo up"
            )
            self.connect(host)
            setattr(self, name, host)
            self.hosts.append(host)
        self.workers = [self.worker1, self.worker2]

    def connect(self, host):
        _ip(self._switch.pid, f"link set {host.name} master switch")

    def cut_off(self, host):
        """Drop all of the host's packets. Neither end of a connection is told."""
        _ip(self._switch.pid, f"link set {host.name} nomaster")


@contextlib.contextmanager
def network_of_hosts(logs, programs=()):
    """A network whose hosts can run this Python, this clone and these further programs.

    The output of every command is kept in the folder `logs`.
    """
    folders = {ROOT, sys.prefix, sys.base_prefix, *(Path(path).parent for path in programs)}
    with contextlib.ExitStack() as cleanup:
        yield Network(cleanup, logs, sorted(str(Path(folder).resolve()) for folder in folders))


def _hold(words):
    """Start a process that keeps namespaces alive until its input closes, and wait for it."""
    holder = subprocess.Popen(
        words,
        env={"PATH": PATH},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    assert holder.stdout.readline() == "ready\n", f"{words} failed"
    return holder


def _ip(pid, *commands):
    """Run these commands of `ip` in the network of a process."""
    subprocess.run(
        ["nsenter", f"--target={pid}", "--net", "ip", "-batch", "-"],
        env={"PATH": PATH},
        input="\n".join(commands),
        text=True,
        check=True,
    )
