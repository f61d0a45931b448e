"""A whole run: the checks before it, linear theory, and attempts until one ends it."""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from datetime import timedelta

from dasknu.driver import choices, footprint
from dasknu.driver.admission import Start, admit
from dasknu.driver.assemble import build_model
from dasknu.driver.config import Config
from dasknu.driver.dashboard import RunPage
from dasknu.driver.imported import checked_snapshot, file_cautions, merging_bytes, with_snapshot
from dasknu.driver.loop import Loop
from dasknu.driver.plan import make_plan
from dasknu.driver.stopping import StopRule
from dasknu.driver.store import checkpoint
from dasknu.driver.store.folder import Folder
from dasknu.driver.store.writer import Writer
from dasknu.errors import DasknuError, InputError, RunError, RunStopped
from dasknu.parallel.cluster import Cluster, Worker
from dasknu.parallel.process import release_memory
from dasknu.parallel.runner import Runner, WorkerLost
from dasknu.physics.linear import LinearTheory, compute_background, compute_linear, load_linear

logger = logging.getLogger(__name__)


def simulate(
    config: Config,
    connect: Callable[[], AbstractContextManager[Cluster]],
    stop: StopRule,
    overwrite: bool = False,
    resume: bool = False,
) -> None:
    """Run `config` on the cluster that `connect` opens once the cheap checks have passed."""
    began, folder = time.monotonic(), Folder.at(config.output.path)
    choices.layout_for(config, 1)
    compute_background(config.cosmology.to_physics())
    if config.initial_conditions.file:
        checked_snapshot(config)
    # Once before the lock, which writes a file, and once under it.
    if not folder.is_locked():
        admit(config, folder, overwrite, resume)
    with folder.locked():
        start = admit(config, folder, overwrite, resume)
        if start is Start.FINISHED:
            logger.info("%s is already complete.", folder)
            return
        footprint.check_disk(config, folder.free_bytes() + folder.used_bytes())
        with connect() as cluster, closing(RunPage(cluster)) as page:
            workers = cluster.workers()
            _check_workers(config, cluster, workers, folder)
            logger.info("%s", make_plan(config, len(workers)).describe())
            if cluster.dashboard_url:
                logger.info("Dashboard: %s (this run: %s)", cluster.dashboard_url, page.url)
            if config.initial_conditions.file and start is Start.AFRESH:
                for caution in file_cautions(config, cluster.client):
                    logger.warning("%s", caution)
            linear = linear_theory(config, cluster)
            if start is Start.AFRESH:
                checkpoint.clear(folder)
            writer = Writer(folder) if start is Start.AFRESH else Writer.reopen(folder)
            _run(config, linear, cluster, writer, page, stop)
    steps = sum(step["wall_time"] for step in writer.steps)
    logger.info(
        "Finished in %s; %d steps took %.1f s. Output: %s",
        timedelta(seconds=round(time.monotonic() - began)),
        len(writer.steps),
        steps,
        folder,
    )
    release_memory()
    if config.output.summary:
        from dasknu.driver.analysis.figures import summarise

        try:
            logger.info("Summary figure: %s", summarise(folder))
        except RunError as error:
            logger.warning("The run is complete, but has no summary figure: %s.", error)


def linear_theory(config: Config, cluster: Cluster) -> LinearTheory:
    request = choices.linear_request(config)
    if (linear := load_linear(*request)) is None:
        footprint.check_hierarchy(config, min(worker.memory for worker in cluster.workers()))
        logger.info("Computing linear theory with CLASS; the result is cached.")
        linear = compute_linear(*request, client=cluster.client)  # type: ignore[misc]
    logger.info("Linear theory: A_s = %.5g, sigma8 = %.4f", linear.A_s, linear.sigma8)
    return linear


def _check_workers(config: Config, cluster: Cluster, workers: list[Worker], folder: Folder) -> None:
    layout = choices.layout_for(config, len(workers))
    footprint.check_memory(config, layout, [w.memory for w in workers], merging_bytes(config))
    if layout.count < len(workers):
        logger.warning("%d chunks leave some of the %d workers idle.", layout.count, len(workers))
    beside, probe = folder.parent, f".{uuid.uuid4().hex}.probe"
    try:
        beside.write(probe, b"dasknu")
        addresses = [worker.address for worker in workers[: layout.count]]
        seen = cluster.client.run(beside.read, probe, workers=addresses)
    except RunError as error:
        raise InputError(f"Cannot write the output: {error}.") from None
    finally:
        beside.remove(probe)
    if blind := [address for address, content in seen.items() if not content]:
        raise InputError(
            f"The worker at {blind[0]} does not see {beside}. Workers write the output "
            "themselves, so it must be on a file system or at a URL that they share with this host."
        )


def _run(
    config: Config,
    linear: LinearTheory,
    cluster: Cluster,
    writer: Writer,
    page: RunPage,
    stop: StopRule,
) -> None:
    """Attempt the run until no worker is lost, and leave its fate in the store."""
    try:
        while True:
            try:
                _attempt(config, linear, cluster, writer, page, stop)
                return
            except WorkerLost as error:
                if not (left := len(cluster.workers())):
                    raise RunError(f"{error}, and none is left. Continue with --resume") from None
                logger.warning("The run %s, and goes on with the %d left.", error, left)
    except (RunStopped, KeyboardInterrupt):
        _leave(writer, "stopped")
        raise
    except Exception as error:
        _leave(writer, "failed", error=str(error))
        raise


def _leave(writer: Writer, status: str, **attributes: str) -> None:
    # Sweeping first frees space on a full disk. Whatever fails here must not hide the cause.
    with suppress(DasknuError, OSError):
        if writer.is_changed:
            checkpoint.sweep(writer.folder)
            writer.sweep()
            writer.finish(status, **attributes)


def _attempt(
    config: Config,
    linear: LinearTheory,
    cluster: Cluster,
    writer: Writer,
    page: RunPage,
    stop: StopRule,
) -> None:
    """Go on from the checkpoint, or from the start if there is none, on the workers at hand."""

    def alive() -> list[str]:
        return [worker.address for worker in cluster.workers()]

    workers, saved = cluster.workers(), checkpoint.latest(writer.folder)
    layout = choices.layout_for(config, len(workers))
    try:
        footprint.check_memory(config, layout, [worker.memory for worker in workers])
    except InputError as error:
        raise RunError(f"too few workers are left. {error}") from None
    starts = saved.starts if saved else choices.starts(config)
    for caution in choices.cautions(config, starts):
        logger.warning(caution)
    model = build_model(config, linear, layout, starts)
    runner = Runner(cluster.client, layout, [worker.address for worker in workers], alive)
    if config.initial_conditions.file:
        model = with_snapshot(model, checked_snapshot(config), runner)
    loop = Loop(config, model, runner, writer, starts, page)
    if saved:
        logger.info("Resuming from the checkpoint at z = %.4g.", 1 / saved.a - 1)
        # The store is left alone until the checkpoint has proved whole.
        loop.stepper.adopt(checkpoint.load(writer.folder, saved, layout))
    writer.begin(
        config=config.to_dict(),
        A_s=linear.A_s,
        sigma8=linear.sigma8,
        densities=linear.background.densities(),
        neutrino_start_redshifts=[1 / a - 1 for a in starts],
    )
    writer.rewind(*((saved.step, saved.outputs) if saved else (0, 0)))
    checkpoint.sweep(writer.folder)
    stop.deferring = True
    if not saved:
        loop.stepper.begin()
    loop.run(stop)
