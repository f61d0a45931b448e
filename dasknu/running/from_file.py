"""A model that starts from another code's file."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dasknu.formats.snapshots.merge import merged
from dasknu.parallel.chunks.blocks import map_chunks
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.fourier.modes import Factor
from dasknu.physics.gravity.mesh import Mesh
from dasknu.physics.gravity.motion import POSITION
from dasknu.physics.matter.component import ColdMatter
from dasknu.physics.matter.sites import Tracer, is_one_to_one
from dasknu.physics.model import Model
from dasknu.physics.state import Setting
from dasknu.plan import Plan
from dasknu.planning.initial_file import NO_LATTICE, checked_snapshot, needs_merging
from dasknu.running.build import with_noise_held

logger = logging.getLogger(__name__)

_LEAST_SPIKE = 0.05
"""The density's wave at the lattice's frequency: 1 for a perfect lattice, and 0 for a glass."""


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


def _source(plan: Plan, home: Mesh) -> Callable[[], dd.DataFrame]:
    """Gives the file's particles in the chunks of `home`, with their sites for a sheet."""
    snapshot, matter = checked_snapshot(plan), plan.matter
    read = partial(snapshot.particles, home.n, home.layout)
    if needs_merging(snapshot, matter.per_side):
        read = partial(merged, snapshot, home, matter.per_side)
    if not (origin := matter.has_sheet and matter.origin):
        return read
    return lambda: Tracer.of(matter.lattice).numbered(read(), origin)


def with_lattice_checked(plan: Plan, runner: Runner) -> Plan:
    """`plan` has a sheet if a sample of its file is of a lattice. This checks all of the file."""
    matter = plan.matter
    if not matter.has_sheet:
        return plan
    if is_one_to_one(_source(plan, matter.build(runner.layout).mesh)(), matter.per_side, runner):
        return plan
    logger.warning("initial_conditions.file: %s", NO_LATTICE)
    return plan.with_matter(matter.without_sheet())


def with_snapshot(model: Model, plan: Plan, runner: Runner) -> Model:
    """`model` with its matter from the plan's file, and its neutrinos' phases from that matter."""
    setting, cold = model.setting, replace(model.matter, source=_source(plan, model.matter.mesh))
    if plan.matter.is_centred and plan.matter.scheme.is_plain:
        cold = _centred(cold, setting, runner)
    if not model.neutrinos:
        return replace(model, matter=cold)
    density = cold.measured(cold.initial(setting), cold.per_side)
    amplitude = setting.amplitude(setting.linear.delta_cb(setting.a_initial))
    white = density.below_nyquist() * partial(_whitening, amplitude, setting.box_size**3)
    return with_noise_held(replace(model, matter=cold), plan, runner, white)
