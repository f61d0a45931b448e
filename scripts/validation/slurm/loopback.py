"""A Slurm site of two nodes, in namespaces whose only network is loopback."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

PACKAGES = "slurmctld slurmd slurm-client munge openmpi-bin libpmix-dev iproute2"
PROGRAMS = "slurmctld", "slurmd", "sbatch", "munged", "mpiexec.openmpi", "ip"
NODES = "node1", "node2"
# dasknu refuses 127.0.0.1 between hosts, so loopback gets another address in its place.
INTERFACE, ADDRESS = "lo", "127.0.0.2"
_FOLDER = "DASKNU_SLURM_FOLDER"

CONFIG = """\
ClusterName=loopback
SlurmctldHost=head({address})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/head.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/head.log
SlurmdLogFile={folder}/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
TmpFS={folder}/%n
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
KillWait=5
NodeName=node1 NodeAddr={address} Port=6821 CPUs=2 RealMemory=4000
NodeName=node2 NodeAddr={address} Port=6822 CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
"""


def say(*command):
    """What a command prints."""
    return subprocess.check_output(list(map(str, command)), text=True).strip()


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s in vain")
        time.sleep(0.2)
    return result


def isolate():
    """Start this program again as the first process of new namespaces, and return a folder there.

    Nothing in them can reach another network, and all of it dies when that process ends.
    """
    if folder := os.environ.pop(_FOLDER, None):
        return Path(folder)
    if os.geteuid():
        sys.exit("Slurm's daemons and their namespaces need root.")
    if not all(map(shutil.which, PROGRAMS)):
        sys.exit(f"Install these first: apt-get install --no-install-recommends {PACKAGES}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    spaces = ["--net", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        variables = os.environ | {_FOLDER: folder, "TMPDIR": folder}
        command = ["unshare", *spaces, sys.executable, *sys.orig_argv[1:]]
        inner = subprocess.Popen(command, env=variables)
        try:
            sys.exit(inner.wait())
        except KeyboardInterrupt:
            family = psutil.Process().children(recursive=True)
            inner.kill()
            psutil.wait_procs(family, 10)
            sys.exit("Interrupted.")


class Site:
    """The daemons. Each node has a host name of its own, by which its processes are known."""

    def __init__(self, folder):
        self.folder, self._nodes = folder, {}

    def _start(self, *command):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        return subprocess.Popen(list(map(str, command)), start_new_session=True, **quiet)

    def start(self):
        folder = self.folder
        os.chdir(folder)
        say("mount", "-t", "tmpfs", "tmpfs", "/dev/shm")
        say("ip", "link", "set", "lo", "up")
        say("ip", "address", "flush", "dev", INTERFACE)
        say("ip", "address", "add", f"{ADDRESS}/8", "dev", INTERFACE)
        say("hostname", "head")
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{ADDRESS} head {' '.join(NODES)}\n")
        say("mount", "--bind", folder / "hosts", "/etc/hosts")
        (folder / "slurm.conf").write_text(CONFIG.format(folder=folder, address=ADDRESS))
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        (folder / "munge.key-file").touch(0o600)
        (folder / "munge.key-file").write_bytes(os.urandom(128))
        files = ("socket", "key-file", "pid-file", "log-file", "seed-file")
        self._start("munged", "-F", "--force", *(f"--{x}={folder}/munge.{x}" for x in files))
        wait_until((folder / "munge.socket").exists, 20)
        self._start("slurmctld", "-D")
        for node in NODES:
            self._boot(node)
        wait_until(self.is_idle, 60)

    def is_idle(self):
        return say("sinfo", "--noheader", "--format=%t %D") == "idle 2"

    def _boot(self, node):
        # A node boots with no temporary files. PMIx refuses to start among its old ones.
        shutil.rmtree(self.folder / node, ignore_errors=True)
        (self.folder / node).mkdir()
        named = 'hostname "$0" && exec slurmd -D -c -N "$0"'
        self._nodes[node] = self._start("unshare", "--uts", "sh", "-c", named, node)

    def processes(self, node):
        space, found = Path(f"/proc/{self._nodes[node].pid}/ns/uts").readlink(), []
        for process in psutil.process_iter():
            with suppress(OSError):
                if Path(f"/proc/{process.pid}/ns/uts").readlink() == space:
                    found.append(process)
        return found

    def crash(self, node):
        """End all that runs on a node at once, let Slurm find it down, and bring it back."""
        victims = self.processes(node)
        for action in psutil.Process.suspend, psutil.Process.kill:
            for process in victims:
                with suppress(psutil.NoSuchProcess):
                    action(process)
        say("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=crashed")
        time.sleep(5)
        self._boot(node)
