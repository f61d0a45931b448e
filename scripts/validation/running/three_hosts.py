"""Run across three hosts made as network namespaces, and compare with a run on one.

It needs root, iproute2 and the `test` extra. The hosts reach only each other. First MPI forms the
cluster; then dasknu joins one that `dask scheduler` and `dask worker` started.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from scripts.benchmarks.measure import command_for

BIN = Path(sys.executable).parent
PREFIX = f"dasknu{os.getpid()}"
HOSTS = {f"10.77.0.{index}": f"{PREFIX}-{index}" for index in (1, 2, 3)}
FIRST, LINK = next(iter(HOSTS)), "fabric"
SETTINGS = {"box_size": 128, "output__redshifts": [0], "execution__dashboard": False}


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


@contextmanager
def network():
    """The hosts, each with one link to a bridge in a namespace of its own."""
    switch = f"{PREFIX}-switch"
    with ExitStack() as stack:
        for name in switch, *HOSTS.values():
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {switch} link add name hub up type bridge")
        for index, (address, name) in enumerate(HOSTS.items()):
            ip(f"-n {switch} link add port{index} type veth peer name {LINK} netns {name}")
            ip(f"-n {switch} link set port{index} master hub up")
            ip(f"-n {name} address add {address}/24 dev {LINK}")
            for link in LINK, "lo":
                ip(f"-n {name} link set {link} up")
        yield


def on(address, *command):
    """`command` in a host's network, with the address as its host name."""
    named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', address]
    return ["ip", "netns", "exec", HOSTS[address], *named, *map(str, command)]


def received():
    """MiB that each host has taken in."""
    counter = f"/sys/class/net/{LINK}/statistics/rx_bytes"
    return (
        np.array([int(subprocess.check_output(on(each, "cat", counter))) for each in HOSTS]) / 2**20
    )


def under_mpi(folder, simulate):
    # In place of ssh, which MPICH calls with one option, the host, and the words of a command.
    shell = folder / "remote-shell"
    cases = "".join(f'{each}) exec {shlex.join(on(each, "sh", "-c"))} "$*";;\n' for each in HOSTS)
    shell.write_text(f'#!/bin/sh\nhost=$2\nshift 2\ncase "$host" in\n{cases}esac\n')
    shell.chmod(0o755)
    places = ",".join(f"{each}:{3 if each == FIRST else 1}" for each in HOSTS)
    launcher = [BIN / "mpiexec", "-launcher", "ssh", "-launcher-exec", shell, "-iface", LINK]
    launcher += ["-hosts", places, "-n", 5, "-genv", "UCX_TLS", "tcp,self"]
    options = ["--mpi", "--set", f"execution.interface={LINK}"]
    subprocess.run(on(FIRST, *launcher, *simulate, *options), check=True, timeout=600)


def joined(folder, simulate):
    file, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL}
    shared = ["--interface", LINK, "--scheduler-file", file, "--no-dashboard"]
    # The workers must do without the client's cache of linear theory.
    apart = os.environ | {"DASKNU_CACHE": "/nonexistent"}
    with ExitStack() as stack:
        commands = [on(FIRST, BIN / "dask", "scheduler", *shared)]
        worker = [BIN / "dask", "worker", *shared, "--nthreads", 1, "--no-nanny"]
        for command in commands + [on(each, *worker) for each in HOSTS]:
            stack.callback(stack.enter_context(subprocess.Popen(command, env=apart, **quiet)).kill)
        options = ["--scheduler-file", file, "--set", "execution.workers=3"]
        subprocess.run(on(FIRST, *simulate, *options), check=True, timeout=600)


def main():
    with tempfile.TemporaryDirectory() as name, network():
        folder = Path(name)

        def command(label):
            return [*command_for("simulate", 24, SETTINGS), "--output", folder / f"{label}.zarr"]

        def fields(label):
            snapshot = xr.open_datatree(folder / f"{label}.zarr")["snapshots/0"]
            return np.array([snapshot[each].delta for each in ("matter", "neutrinos")])

        subprocess.run(command("alone"), check=True, stdout=subprocess.DEVNULL)
        for way in under_mpi, joined:
            before = received()
            way(folder, command(way.__name__))
            traffic, reference = received() - before, fields("alone")
            errors = abs(fields(way.__name__) - reference).max(axis=(1, 2, 3))
            error = (errors / reference.max(axis=(1, 2, 3))).max()
            print(
                f"{way.__name__}: δ within {error:.1e} of its peak; {traffic.round()} MiB received"
            )
            if not error < 1e-4 or traffic.min() < 1:
                sys.exit("The hosts did not share the run, or it differs from that on one.")


if __name__ == "__main__":
    main()
