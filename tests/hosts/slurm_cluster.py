"""Slurm on three test hosts. The head is its controller, and also its first node."""

import secrets
import shutil

from tests.hosts.network import HOME, PATH

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
HAS_SLURM = all(shutil.which(program, path=PATH) for program in PROGRAMS)
WHY_NO_SLURM = "needs Debian's slurmctld, slurmd, slurm-client and munge"

FOLDER = f"{HOME}/slurm"
SLURM_CONF = f"""
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket=/run/munge.socket
StateSaveLocation={FOLDER}/state
SlurmdSpoolDir={FOLDER}/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
# The hosts have no control groups of their own, and each claims one of this machine's CPUs.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
MpiDefault=none
NodeName=head,worker1,worker2 CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
VARIABLES = {"SLURM_CONF": f"{FOLDER}/slurm.conf"}


class SlurmCluster:
    def __init__(self, network):
        self._head, self.nodes = network.head, [network.head, *network.workers]
        key = secrets.token_bytes(128)
        for host in self.nodes:
            self._configure(host, key)
        controller = self._head.start("slurmctld", "-D", env=VARIABLES)
        for host in self.nodes:
            host.start("slurmd", "-D", env=VARIABLES)
        controller.wait_for(self.is_idle)

    def _configure(self, host, key):
        """Write the host's settings, and start the daemon that signs Slurm's messages."""
        folder = host.home / "slurm"
        for name in "state", "spool":
            (folder / name).mkdir(parents=True)
        (folder / "slurm.conf").write_text(SLURM_CONF)
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").write_bytes(key)
        (folder / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={FOLDER}/munge.{kind}" for kind in ("key", "log", "pid", "seed")]
        host.run("munged", "--force", "--socket=/run/munge.socket", *files)

    def is_idle(self):
        """Whether all three nodes are up, and no job holds any."""
        states = self._head.start("sinfo", "--noheader", "--format=%D %T", env=VARIABLES)
        states.process.wait()
        return states.output.strip() == "3 idle"

    def submit(self, script, *arguments, log):
        """Start a job on all nodes. The command ends with the job, and takes its exit status."""
        options = ["--wait", "--nodes=3", "--cpus-per-task=1", f"--output={log}"]
        return self._head.start("sbatch", *options, script, *arguments, env=VARIABLES)
