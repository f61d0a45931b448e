"""Initial conditions from another code's file."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dasknu.driver.gadget import large_scales
from dasknu.driver.gadget.merge import merged
from dasknu.driver.gadget.snapshot import Snapshot, open_snapshot
from dasknu.driver.planning.plan import Plan
from dasknu.errors import InputError
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.layout import Layout
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.fourier.modes import Factor, Modes
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.linear import compute_linear
from dasknu.physics.matter.component import ColdMatter
from dasknu.physics.model import Model
from dasknu.physics.state import Setting
from dasknu.physics.universe.background import Background

_MASS_TOLERANCE = 2e-3

_LEAST_SPIKE = 0.05
"""The density's wave at the lattice's frequency: 1 for a perfect lattice, and 0 for a glass."""

_POWER_FACTOR, _VELOCITY_TOLERANCE = 1.6, 0.1
"""Beyond these a file is far from linear theory. Its longest waves scatter by 9% in power."""

_MOST_SPREAD = 1.5
"""Of the dark matter's masses. Perturbed masses stay far below it, and a zoom's are far above."""


def checked_snapshot(plan: Plan) -> Snapshot:
    """The cold matter of `initial_conditions.file`, which a plan `with_file_checked` holds.

    Raises `InputError`, naming each way in which the file does not fit the config.
    """
    if plan.snapshot is not None:
        return plan.snapshot
    initial, count = plan.config.initial_conditions, plan.matter.per_side**3
    a, h = plan.a_initial, plan.spectrum.cosmology.h
    background = plan.background
    matter = _cold_part(open_snapshot(initial.file or "", h, a), background, count)
    dark = matter.of_types([1]) if _needs_merging(matter, plan.matter.per_side) else matter
    # What the file says, what the config says, and the relative tolerance.
    pairs = {
        "box_size (Mpc/h)": (matter.box_size, plan.box_size, 1e-5),
        "1 + initial_conditions.redshift": (1 / matter.a, 1 / a, 1e-4),
        "matter.particles, cubed,": ((dark if dark.count else matter).count, count, 0),
        "cosmology.h": (matter.header.h or h, h, 1e-3),
    }
    faults = [
        f"{name} is {theirs:.7g} in the file and {ours:.7g} in the config"
        for name, (theirs, ours, tolerance) in pairs.items()
        if not abs(theirs / ours - 1) <= tolerance
    ]
    least, greatest, _ = dark.masses
    is_zoom = dark is not matter and (matter.counts[3] or dark.Omega < 0.5 * matter.Omega)
    if is_zoom or greatest > _MOST_SPREAD * least:
        least, greatest, _ = matter.masses
        faults.append(
            f"its masses run from {least:.4g} to {greatest:.4g} M☉/h, but dasknu needs dark matter "
            "of one resolution, in type 1"
        )
    if matter.lacks("Velocities"):
        faults.append("it has no Velocities")
    is_all_matter = abs(matter.Omega / background.Omega_m - 1) <= _MASS_TOLERANCE
    is_cold = abs(matter.Omega / background.Omega_cb - 1) <= _MASS_TOLERANCE
    if not (is_cold or (is_all_matter and initial.rescale_mass)):
        cure = ". That is all of Omega_m: set initial_conditions.rescale_mass: true" * is_all_matter
        faults.append(
            f"Omega_b + Omega_cdm, the particles' total mass, is {matter.Omega:.7g} in the file "
            f"and {background.Omega_cb:.7g} in the config{cure}"
        )
    if faults:
        raise InputError(
            f"initial_conditions.file {matter.header.path} does not fit: {'; '.join(faults)}."
        )
    return matter


def _cold_part(snapshot: Snapshot, background: Background, count: int) -> Snapshot:
    """Without the neutrinos: SWIFT's type 6, and type 2 unless its mass shows it to be cold."""
    matter, second = snapshot.of_types(range(6)), snapshot.of_types([2])
    if not second.count or not _needs_merging(matter, round(count ** (1 / 3))):
        return matter
    rest = snapshot.of_types([0, 1, 3, 4, 5])
    is_missed = abs(matter.Omega - background.Omega_cb) < abs(rest.Omega - background.Omega_cb)
    if is_missed and not matter.counts[0] and abs(second.Omega / background.Omega_b - 1) < 0.05:
        return matter
    # A zoom's heavy particles are in type 2 as well, but hold most of its mass.
    return rest if second.Omega < 0.25 * matter.Omega else matter


def _needs_merging(matter: Snapshot, per_side: int) -> bool:
    return not (matter.masses.are_equal and matter.count == per_side**3)


def with_file_checked(plan: Plan) -> Plan:
    """`plan` with its file, and the memory to read that. Raises as `checked_snapshot` does."""
    matter = checked_snapshot(plan)
    plan = replace(plan, snapshot=matter)
    if not _needs_merging(matter, plan.matter.per_side):
        return plan
    return replace(plan, start_bytes=48 * matter.count + 80 * matter.counts[1])


def file_cautions(plan: Plan, client: Any = None) -> list[str]:
    """What the user should know of `initial_conditions.file`, of which this reads every row.

    The work is done on the Dask `client`, or else in this process.
    """
    matter = checked_snapshot(plan)
    waves = large_scales.measure(matter, client)
    linear = compute_linear(*plan.linear, client=client)
    found = _changes(plan, matter, linear.background)
    power, velocity = waves.over(linear)
    if not 1 / _POWER_FACTOR < power < _POWER_FACTOR:
        found.append(
            f"its power on large scales (k up to {waves.k.max():.3g} h/Mpc) is {power:.3g} times "
            "linear theory's. Check its amplitude, redshift and cosmology against the config's."
        )
    if abs(velocity - 1) > _VELOCITY_TOLERANCE:
        found.append(
            f"its velocities on large scales are {velocity:.3g} times those that linear theory "
            "gives its density. Check their unit: GADGET's are peculiar velocities over √a, and "
            "SWIFT's are peculiar velocities."
        )
    return [f"initial_conditions.file: {text}" for text in found]


def _changes(plan: Plan, matter: Snapshot, background: Background) -> list[str]:
    """How the run's particles differ from the file's."""
    found, dark = [], matter.of_types([1])
    if _needs_merging(matter, plan.matter.per_side):
        others = matter.of_types(kind for kind in matter.types if kind != 1)
        text = "evened out the dark matter's masses"
        if others.count:
            text = f"merged {_described(others)} of baryons into the {dark.count} of dark matter"
        found.append(f"{text}, moving each to give the density and velocity of all cold matter.")
    if (left := matter.of_types({2, 6} - set(matter.types))).count:
        found.append(
            f"left out {_described(left)} of neutrinos. The run has its own, from linear theory, "
            f"with Ω = {background.Omega_nu:.4g}."
        )
    if abs(matter.Omega / background.Omega_cb - 1) > _MASS_TOLERANCE:
        found.append(
            f"rescaled the particles' mass by {background.Omega_cb / matter.Omega:.5f}, from "
            "Omega_m to Omega_b + Omega_cdm. Their positions and velocities are unchanged."
        )
    if matter.lacks("ParticleIDs"):
        found.append("it has no ParticleIDs, so its particles are numbered in order from 0.")
    return found


def _described(part: Snapshot) -> str:
    types = ", ".join(str(kind) for kind, count in enumerate(part.counts) if count)
    return f"{part.count} particles (type {types}; Ω = {part.Omega:.4g})"


@dataclass(frozen=True)
class _Phases:
    """Stands in for `Noise`: the particles' density over its linear amplitude."""

    seed: int
    field: Modes

    def modes(self, n: int, box_size: float, layout: Layout) -> Modes:
        return self.field.on(n)


def _whitening(amplitude: Factor, volume: float, k: np.ndarray) -> np.ndarray:
    return volume**0.5 / amplitude(k)


def _centred(matter: ColdMatter, setting: Setting, runner: Runner) -> ColdMatter:
    """`matter` with its mesh moved to where the file's lattice is, if the file holds one."""
    particles, n = matter.initial(setting).fields["particles"], matter.per_side
    spikes = np.sum(runner.compute(map_chunks("read", _lattice_waves, particles, n)), axis=0) / n**3
    if abs(spikes).min() < _LEAST_SPIKE:
        return matter
    # Generators put the sites at simple fractions of their spacing. The rest is displacement.
    shares = np.round(np.angle(spikes) / (2 * np.pi) * 8) / 8
    return matter.on_lattice((shares * setting.box_size / n).tolist())


def _lattice_waves(frame: pd.DataFrame, n: int) -> np.ndarray:
    """Σ exp(ikx) along each axis, at the frequency of an n³ lattice."""
    turns = (frame[axis].to_numpy() * np.uint32(n) for axis in POSITION)
    counts = [np.bincount(each >> 24, minlength=256) for each in turns]
    return np.array(counts) @ np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256)


def with_snapshot(model: Model, plan: Plan, runner: Runner) -> Model:
    """`model` with its matter from the plan's file, and its neutrinos' phases from that matter."""
    setting, cold, snapshot = model.setting, model.matter, checked_snapshot(plan)
    if _needs_merging(snapshot, cold.per_side):
        cold = replace(cold, source=partial(merged, snapshot, cold.mesh, cold.per_side))
    else:
        cold = replace(cold, source=partial(snapshot.particles, cold.mesh.n, setting.layout))
    if plan.matter.is_centred and plan.matter.scheme.is_plain:
        cold = _centred(cold, setting, runner)
    if not model.neutrinos:
        return replace(model, matter=cold)
    density = cold.measured(cold.initial(setting), cold.per_side)
    amplitude = setting.amplitude(setting.linear.delta_cb(setting.a_initial))
    white = density.below_nyquist() * partial(_whitening, amplitude, setting.box_size**3)
    held = Modes.of(runner.submit({0: white.evaluate()})[0], setting.box_size)
    setting = replace(setting, noise=_Phases(setting.noise.seed, held))
    methods = {name: replace(method, setting=setting) for name, method in model.neutrinos.items()}
    return replace(model, setting=setting, matter=cold, neutrinos=methods)
