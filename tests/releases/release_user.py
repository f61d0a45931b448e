"""A user of a release, who notes which parts of its interface they take."""

import inspect
import io
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import released
from distributed import Client, LocalCluster
from running import BIN

import dasknu
from dasknu.cli import main


class User:
    """Runs dasknu, and notes which parts of its interface that took."""

    def __init__(self, commit, capsys):
        self.used, self._names, self._capsys = set(), released.interface(commit)["names"], capsys

    def name(self, name):
        self.used.add(name)
        return getattr(dasknu, name)

    def call(self, name, /, **arguments):
        """By keyword, after a check that the release's order of arguments still holds."""
        self.used |= {f"{name}({argument})" for argument in arguments}
        function, old = self.name(name), self._names[name]
        assert list(inspect.signature(function).parameters)[: len(old)] == old
        return function(**arguments)

    def config(self, settings):
        for section, keys in settings.items():
            self.used.add(section)
            for key, value in keys.items() if isinstance(keys, dict) else ():
                self.used |= {f"{section}.{key}", f"{section}.{key}: {value}"}
        return self.call("config_from_dict", mapping=settings)

    def _note(self, line):
        words = line.split()
        command = "" if words[0].startswith("-") else words[0]
        self.used.add(f"dasknu {command}")
        for flag, value in zip(words, [*words[1:], ""], strict=True):
            self.used |= {f"dasknu {command} {flag}", f"dasknu {command} {flag} {value}"}
        return words

    def types(self, line, code=0):
        self._capsys.readouterr()
        assert main(self._note(line)) == code, self._capsys.readouterr().err
        return self._capsys.readouterr().out

    def launches(self, ranks, line):
        command = [BIN / "mpiexec", "-n", str(ranks), sys.executable, "-m", "dasknu"]
        return subprocess.run(
            command + self._note(line), capture_output=True, text=True, timeout=120
        )

    def reads(self, line):
        return np.genfromtxt(io.StringIO(self.types(line)), names=True, skip_header=1)


def promised(commit):
    """All that `User.used` could hold of that release."""
    return set(_parts(released.interface(commit)))


def _parts(old):
    for key, choices in old["keys"].items():
        yield from (key, *(f"{key}: {choice}" for choice in choices))
    for name, arguments in old["names"].items():
        yield from (name, *(f"{name}({argument})" for argument in arguments))
    for command, flags in old["commands"].items():
        yield f"dasknu {command}"
        for flag, choices in flags.items():
            yield f"dasknu {command} {flag}"
            yield from (f"dasknu {command} {flag} {choice}" for choice in choices)


@contextmanager
def own_cluster():
    """Its client. The working directory gets its scheduler.json."""
    cluster = LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "scheduler_file": str(Path.cwd() / "scheduler.json")},
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client
