"""Initial conditions from another code's file."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.driver.gadget.snapshot import Snapshot, open_snapshot
from dasknu.errors import InputError
from dasknu.parallel.layout import Layout
from dasknu.parallel.modes import Factor, Modes
from dasknu.parallel.runner import Runner
from dasknu.physics.linear import compute_background
from dasknu.physics.model import Model
from dasknu.physics.units import CRITICAL_DENSITY


def checked_snapshot(config: Config) -> Snapshot:
    """`initial_conditions.file`. Raises `InputError`, naming each way in which it does not fit."""
    snapshot = open_snapshot(config.initial_conditions.file or "")
    header, (least, greatest, total) = snapshot.header, snapshot.masses
    cold = compute_background(config.cosmology.to_physics()).Omega_cb
    redshift = config.initial_conditions.redshift
    # What the file says, what the config says, and the relative tolerance.
    pairs = {
        "box_size (Mpc/h)": (snapshot.box_size, config.box_size, 1e-5),
        "1 + initial_conditions.redshift": (1 / header.a, 1 / choices.scale_factor(redshift), 1e-4),
        "matter.particles, cubed,": (snapshot.count, config.matter.particles**3, 0),
        "cosmology.h": (header.h or config.cosmology.h, config.cosmology.h, 1e-3),
        "Omega_b + Omega_cdm, the particles' total mass,": (
            total / CRITICAL_DENSITY / snapshot.box_size**3,
            cold,
            2e-3,
        ),
    }
    faults = [
        f"{name} is {theirs:.7g} in the file and {ours:.7g} in the config"
        for name, (theirs, ours, tolerance) in pairs.items()
        if not abs(theirs / ours - 1) <= tolerance
    ]
    if greatest > least * (1 + 1e-5):
        faults.append(f"its masses run from {least:.4g} to {greatest:.4g} M☉/h, and must be equal")
    if faults:
        raise InputError(
            f"initial_conditions.file {header.path} does not fit: {'; '.join(faults)}."
        )
    return snapshot


@dataclass(frozen=True)
class _Phases:
    """Stands in for `Noise`: the particles' density over its linear amplitude."""

    seed: int
    field: Modes

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes:
        return self.field.on(n)


def _whitening(amplitude: Factor, volume: float, k: np.ndarray) -> np.ndarray:
    return volume**0.5 / amplitude(k)


def with_snapshot(model: Model, snapshot: Snapshot, runner: Runner) -> Model:
    """`model` with its matter from the file, and its neutrinos' phases from that matter."""
    setting, cold = model.setting, model.cold
    cold = replace(cold, source=partial(snapshot.particles, cold.mesh.n, setting.layout))
    if not model.neutrinos:
        return replace(model, cold=cold)
    density = cold.measured(cold.initial(setting), cold.per_side)
    amplitude = setting.amplitude(setting.linear.delta_cb(setting.a_initial))
    white = density.below_nyquist() * partial(_whitening, amplitude, setting.box_size**3)
    held = Modes.of(runner.submit({0: white.evaluate()})[0], setting.box_size)
    setting = replace(setting, noise=_Phases(setting.noise.seed, held))
    methods = {name: replace(method, setting=setting) for name, method in model.neutrinos.items()}
    return replace(model, setting=setting, cold=cold, neutrinos=methods)
