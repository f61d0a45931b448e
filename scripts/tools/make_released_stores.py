"""Write an archive of small stores in tests/releases, made by the release that is named.

The source comes from git, so this needs a clone with its history. For each case the archive gets
`config.yaml`, the unfinished `run.zarr`, and `straight.zarr`, the same run with no stop.
A case with haloes also gets `haloes.zarr`, from `dasknu haloes`. `interface.json` lists the
release's names, arguments, commands, flags and config keys. If cases are named, only they are made,
and the rest of the archive is kept.

The first release needs `filelock`. Run this again when a new CLASS moves the linear spectra, which
the tests hold to rounding.
"""

import argparse
import inspect
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).resolve().parents[2]

# The densities are those of configs/quickstart.yaml, whose linear theory other tests need too.
BASE: dict[str, Any] = {
    "cosmology": {
        "h": 0.7,
        "Omega_b": 0.05,
        "Omega_m": 0.3,
        "A_s": 2.3e-9,
        "n_s": 1.0,
        "sum_m_nu": 0.3,
    },
    "box_size": 96,
    "matter": {"particles": 8},
    "time_stepping": {"accuracy": 0.4},
    "output": {"path": "run.zarr", "redshifts": [49, 0], "summary": False},
    "execution": {"dashboard": False},
}
FORMAT_1: dict[str, dict[str, Any]] = {
    "fluid": {
        "matter": {"particles": 10},
        "output": {"redshifts": [49, 1, 0], "particles": True},
        "execution": {"chunks": [2, 1]},
    },
    "massless": {"cosmology": {"sum_m_nu": 0}},
    # In a smaller box, close encounters would amplify another processor's rounding.
    "p3m": {
        "box_size": 120,
        "matter": {"particles": 10},
        "gravity": {"method": "p3m"},
        "neutrinos": {"grid": 8},
    },
    "pp": {"gravity": {"method": "pp", "softening": 2}, "neutrinos": {"method": "linear_grid"}},
    "fine_mesh": {"gravity": {"mesh": 16}, "neutrinos": {"grid": 8}},
    "particles": {"neutrinos": {"method": "particles", "particles": 12}},
    "hybrid": {"neutrinos": {"method": "hybrid", "particles": 8, "start_redshift": 20}},
    # At the usual amplitude, δ on cells this large would be little more than float32's rounding.
    "large_box": {"box_size": 1900, "cosmology": {"A_s": 2.3e-7}},
    "dark_energy": {
        "box_size": 4000,
        "cosmology": {"A_s": 2.3e-7, "sum_m_nu": 0, "w0": -0.8, "wa": 0.1},
    },
    "extended": {"neutrinos": {"method": "linear_response"}, "output": {"redshifts": [49, 1, 0]}},
}
FORMAT_2: dict[str, dict[str, Any]] = {
    "kinetic": {"output": {"redshifts": [49, 1, 0], "particles": True}},
    "kinetic_p3m": FORMAT_1["p3m"],
    "damped_mesh": {"box_size": 32, "gravity": {"mesh": 16}, "cosmology": {"sum_m_nu": 0}},
    "damped_p3m": FORMAT_1["p3m"] | {"gravity": {"method": "p3m", "mesh": 15}},
    "overshoot": {
        "box_size": 32,
        "cosmology": {"sum_m_nu": 0},
        "matter": {"particles": 16},
        "gravity": {"mesh": 8, "assignment": "tsc", "influence": "optimal"},
    },
    "cic_particles": FORMAT_1["particles"],
    "suite": FORMAT_1["fine_mesh"],
    # With few particles on the cone, rounding is unlikely to move one to the next pixel.
    "lightcone": {
        "box_size": 512,
        "neutrinos": {"particles": 8},
        "time_stepping": {"accuracy": 0.7},
        "lightcone": {
            "max_redshift": 1,
            "nside": 4,
            "source_redshifts": [0.5, 1],
            "shell_width": 300,
            "observer": [0.2, 0.5, 0.7],
        },
        "execution": {"chunks": [2, 1]},
    },
    "clustering": {
        "box_size": 32,
        "matter": {"particles": 10},
        "neutrinos": {"method": "linear_response"},
        "spectra": {"multipoles": True, "bispectrum": True, "bispectrum_k_max": 0.7},
        "haloes": {
            "find": True,
            "linking_length": 0.4,
            "min_particles": 5,
            "number_densities": [1e-4],
        },
        "output": {"redshifts": [49, 1, 0], "particles": True},
    },
}
CASES = {"97ec715": FORMAT_1, "f47df65": FORMAT_2}

FINISHED_EARLY = "extended"
"""This case is complete at z = 1, and keeps its checkpoint. The others are stopped."""

STOP_REDSHIFT = 9
LATER_STOPS = {"lightcone": 0.45, "clustering": 0.9}
"""Inside the cone, and after an output that has haloes."""


def command_line() -> Any:
    """The package of the command, which the first two releases had in `dasknu.driver`."""
    return import_module("dasknu.cli" if find_spec("dasknu.cli") else "dasknu.driver.cli")


def write_suite() -> None:
    """`straight` is whole. In `runs` the first member is stopped, and the second has not begun."""
    main = command_line().main
    for name in "straight", "runs":
        keys = {"base": "config.yaml", "path": name, "grid": {"initial_conditions.seed": [1, 2]}}
        Path("suite.yaml").write_text(yaml.safe_dump(keys))
        words = ["suite", "suite.yaml", "--set", "execution.workers=1"]
        main(words + ["--set", "execution.max_wall_time=0.001s"] * (name == "runs"))
    first = ["output.path=runs/0000.zarr", "execution.max_wall_time=0.001s"]
    main(["simulate", "config.yaml", *(f"--set={each}" for each in first)])


def make_paths_relative() -> None:
    """A suite records in full where its runs are, and a store of haloes where its source is."""
    for path in Path().rglob("*.json"):
        path.write_text(path.read_text().replace(f"{Path.cwd()}{os.sep}", ""))


def write_case(name: str, changes: dict[str, Any]) -> None:
    """Into the working directory, so that no store holds a path of this machine."""
    import dasknu

    settings = BASE | {
        key: BASE.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    Path("config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    if name == "suite":
        write_suite()
        return
    dasknu.simulate(dasknu.load_config("config.yaml", ["output.path=straight.zarr"]))
    if "haloes" in settings:
        flags = "--linking-length=0.35 --min-particles=4 --number-densities=1e-4"
        command_line().main(["haloes", "straight.zarr", "--output=haloes.zarr", *flags.split()])
    if name == FINISHED_EARLY:
        dasknu.simulate(dasknu.load_config("config.yaml", ["output.redshifts=[49, 1]"]))
        return
    # Each attempt stops after one step.
    hurried, a = dasknu.load_config("config.yaml", ["execution.max_wall_time=0.001s"]), 0.0
    while a < 1 / (1 + LATER_STOPS.get(name, STOP_REDSHIFT)):
        with suppress(dasknu.RunStopped):
            dasknu.simulate(hurried, resume=True)
        a = float(dasknu.open_run("run.zarr")["steps"].a[-1])


def interface(source: Path) -> dict[str, Any]:
    import dasknu

    cli = command_line()
    _parser = getattr(cli, "entry", cli)._parser

    def flags(parser: argparse.ArgumentParser) -> dict[str, list[str]]:
        actions = (each for each in parser._actions if each.dest != "help")
        return {flag: list(each.choices or ()) for each in actions for flag in each.option_strings}

    def keys(schema: dict[str, Any], prefix: str = "") -> dict[str, list[Any]]:
        if "properties" not in schema:
            forms = schema.get("anyOf", [schema])
            return {prefix[:-1]: [word for form in forms for word in form.get("enum", ())]}
        found = (keys(inner, f"{prefix}{key}.") for key, inner in schema["properties"].items())
        return {key: words for each in found for key, words in each.items()}

    public = {name: getattr(dasknu, name) for name in dasknu.__all__}
    (commands,) = (each.choices for each in _parser()._actions if each.metavar == "COMMAND")
    return {
        "names": {
            name: list(inspect.signature(value).parameters) if inspect.isfunction(value) else []
            for name, value in public.items()
        },
        "commands": {name: flags(parser) for name, parser in {"": _parser(), **commands}.items()},
        "keys": keys(json.loads((source / "docs" / "config.schema.json").read_text())),
    }


def write_all(source: Path, commit: str, names: list[str]) -> None:
    """Runs in a process that imports dasknu from `source`."""
    import dasknu

    if source not in Path(dasknu.__file__).parents:
        sys.exit(f"This imported {dasknu.__file__}, not the release.")
    Path("interface.json").write_text(json.dumps(interface(source), indent=1))
    for name in names:
        print(name, flush=True)
        Path(name).mkdir()
        with chdir(name):
            write_case(name, CASES[commit][name])
            make_paths_relative()


def pack(folder: Path, scratch: Path, target: Path) -> None:
    """With no owners or dates."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    if leaks := [path for path in paths if os.fsencode(scratch) in path.read_bytes()]:
        sys.exit(f"{leaks[0].relative_to(folder)} holds a path of this machine.")
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in paths:
            entry = tarfile.TarInfo(path.relative_to(folder).as_posix())
            entry.size = path.stat().st_size
            archive.addfile(entry, io.BytesIO(path.read_bytes()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("commit", choices=CASES)
    parser.add_argument("cases", nargs="*", help="default: all")
    arguments = parser.parse_args()
    commit = arguments.commit
    names = list(dict.fromkeys(arguments.cases or CASES[commit]))
    if unknown := set(names) - set(CASES[commit]):
        parser.error(f"{commit} has no case {min(unknown)}, only {', '.join(CASES[commit])}")
    if arguments.source:
        write_all(arguments.source, commit, names)
        return
    target = ROOT / "tests" / "releases" / f"released-{commit}.tar.xz"
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        source, stores = scratch / "source", scratch / "stores"
        stores.mkdir()
        if arguments.cases:
            with tarfile.open(target) as archive:
                kept = [each for each in archive if each.name.partition("/")[0] not in names]
                archive.extractall(stores, kept, filter="data")
        packed = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(source, filter="data")
        # A cache of its own, so that the linear theory is the release's too.
        settings = {"PYTHONPATH": str(source), "DASKNU_CACHE": str(scratch / "cache")}
        command = [sys.executable, str(Path(__file__).resolve()), f"--source={source}", commit]
        subprocess.run(command + names, cwd=stores, env=os.environ | settings, check=True)
        pack(stores, scratch, target)
    print(f"{target.relative_to(ROOT)}: {target.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
