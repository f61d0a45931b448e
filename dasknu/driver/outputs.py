"""One output: measure the state, have the workers write it, and publish it."""

import numpy as np

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.driver.store import snapshot
from dasknu.driver.store.arrays import group
from dasknu.driver.store.writer import Writer
from dasknu.errors import RunError
from dasknu.parallel.runner import Runner
from dasknu.physics.model import Model
from dasknu.physics.observation import observe, power_spectra
from dasknu.physics.state import State
from dasknu.physics.units import CRITICAL_DENSITY


def write_output(
    config: Config, model: Model, runner: Runner, writer: Writer, state: State, redshift: float
) -> dict[str, np.ndarray]:
    """Returns the spectra."""
    folder, path, box = writer.folder, f"snapshots/{len(writer.redshifts)}", config.box_size
    seen = observe(model, state, config.spectra.mesh)
    jobs, nodes = [seen.power], {path: group(redshift=redshift, a=state.a)}
    grids = {
        "matter": (seen.matter_delta, None),
        "neutrinos": (seen.neutrino_delta, seen.neutrino_velocity),
    }
    for name, (delta, velocity) in grids.items():
        if config.output.fields and delta is not None:
            writes, more = snapshot.write_grids(
                folder, f"{path}/{name}", runner, box, delta, velocity
            )
            jobs, nodes = jobs + writes, nodes | more
    submitted = runner.submit(dict(enumerate(jobs)))
    runner.wait(submitted.values())
    sums = runner.fetch(submitted[0])
    if not all(np.isfinite(each).all() for chunk in sums for each in chunk):
        raise RunError(f"a NaN or an infinity appeared in the spectra at z = {redshift:g}")

    if config.output.particles:
        # Apart from the grids, so that the two never take memory at once.
        particles = runner.submit({0: seen.particles})[0]
        mass = (
            CRITICAL_DENSITY * model.setting.background.Omega_cb * (box / model.cold.per_side) ** 3
        )
        where = f"{path}/particles"
        nodes |= snapshot.write_particles(folder, where, runner, particles, box, state.a, mass)
    spectra = power_spectra(model, state.a, choices.spectrum_size(config), sums)
    writer.add_output(redshift, spectra, nodes)
    return spectra
