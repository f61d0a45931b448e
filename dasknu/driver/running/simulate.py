"""A whole run: the checks before it, linear theory, and attempts until one ends it."""

import logging
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, suppress
from datetime import timedelta

from dasknu.driver.config import Config, physics_difference
from dasknu.driver.gadget.initial_conditions import file_cautions, with_file_checked, with_snapshot
from dasknu.driver.monitoring.dashboard import RunPage
from dasknu.driver.planning import footprint
from dasknu.driver.planning.cautions import cautions
from dasknu.driver.planning.needs import needs_of
from dasknu.driver.planning.plan import Plan, make_plan
from dasknu.driver.running.admission import Start, admit
from dasknu.driver.running.build import build_model
from dasknu.driver.running.loop import Loop
from dasknu.driver.running.stopping import StopRule
from dasknu.driver.store import checkpoint
from dasknu.driver.store.folder import Folder
from dasknu.driver.store.location import folder_at
from dasknu.driver.store.migration import continued
from dasknu.driver.store.root import read_root
from dasknu.driver.store.writer import Writer
from dasknu.errors import DasknuError, InputError, RunError, RunStopped
from dasknu.parallel.chunks.runner import Runner, WorkerLost
from dasknu.parallel.clusters.cluster import Cluster, Worker
from dasknu.parallel.clusters.interpreter import release_memory
from dasknu.physics.linear import LinearTheory, compute_linear, load_linear

logger = logging.getLogger(__name__)


def simulate(
    config: Config,
    connect: Callable[[], AbstractContextManager[Cluster]],
    stop: StopRule,
    overwrite: bool = False,
    resume: bool = False,
) -> None:
    """Run `config` on the cluster that `connect` opens once the cheap checks have passed."""
    began, folder = time.monotonic(), folder_at(config.output.path)
    plan = make_plan(config)
    plan.layout(1)
    if config.initial_conditions.file:
        plan = with_file_checked(plan)
    # Once before the lock, which writes a file, and once under it.
    if not folder.is_locked():
        admit(config, folder, overwrite, resume)
    with folder.locked(wait=resume):
        start = admit(config, folder, overwrite, resume)
        if start is Start.FINISHED:
            logger.info("%s is already complete.", folder)
            return
        if start is Start.FROM_CHECKPOINT:
            plan = _as_begun(plan, folder)
        footprint.check_disk(plan, folder.free_bytes() + folder.used_bytes())
        with connect() as cluster, closing(RunPage(cluster)) as page:
            workers = cluster.workers()
            _check_workers(plan, cluster, workers, folder)
            logger.info("%s", needs_of(plan, len(workers)).describe())
            if cluster.dashboard_url:
                logger.info("Dashboard: %s (this run: %s)", cluster.dashboard_url, page.url)
            if config.initial_conditions.file and start is Start.AFRESH:
                for caution in file_cautions(plan, cluster.client):
                    logger.warning("%s", caution)
            linear = linear_theory(plan, cluster)
            if start is Start.AFRESH:
                checkpoint.clear(folder)
            writer = Writer(folder) if start is Start.AFRESH else Writer.reopen(folder)
            _run(plan, linear, cluster, writer, page, stop)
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


def _as_begun(plan: Plan, folder: Folder) -> Plan:
    kept = continued(plan.config, read_root(folder)["attributes"])
    if changes := physics_difference(plan.config, kept):
        logger.warning(
            "%s was begun by an earlier dasknu, and goes on with the physics that it began with: "
            "%s. For today's, run again with --overwrite or another --output.",
            folder,
            ", ".join(f"{key}: {str(value).lower()}" for key, _, value in changes),
        )
    return make_plan(kept)


def linear_theory(plan: Plan, cluster: Cluster) -> LinearTheory:
    request = plan.linear
    if (linear := load_linear(*request)) is None:
        footprint.check_hierarchy(plan, min(worker.memory for worker in cluster.workers()))
        logger.info("Computing linear theory with CLASS; the result is cached.")
        linear = compute_linear(*request, client=cluster.client)
    logger.info("Linear theory: A_s = %.5g, sigma8 = %.4f", linear.A_s, linear.sigma8)
    return linear


def _check_workers(plan: Plan, cluster: Cluster, workers: list[Worker], folder: Folder) -> None:
    layout = plan.layout(len(workers))
    footprint.check_memory(plan, layout, [worker.memory for worker in workers])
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
    plan: Plan,
    linear: LinearTheory,
    cluster: Cluster,
    writer: Writer,
    page: RunPage,
    stop: StopRule,
) -> None:
    """Attempt the run until no worker is lost, and leave its fate in the store."""
    hired = len(cluster.workers())
    try:
        while True:
            try:
                _attempt(plan, linear, cluster, writer, page, stop)
                return
            except WorkerLost as error:
                if not (left := len(cluster.workers())):
                    raise RunError(f"{error}, and none is left. Continue with --resume") from None
                logger.warning("The run %s, and goes on with the %d left.", error, left)
    except (RunStopped, KeyboardInterrupt):
        _leave(writer, "stopped")
        raise
    except Exception as error:
        # Unlike a fault of the run itself, this need not recur on other hosts.
        is_lost = _is_lost(cluster, hired)
        _leave(writer, "failed", error=str(error), **({"cluster_lost": True} if is_lost else {}))
        if is_lost and not isinstance(error, DasknuError):
            raise RunError("lost the scheduler or a worker. Continue with --resume") from error
        raise


def _is_lost(cluster: Cluster, hired: int) -> bool:
    """Whether the scheduler is gone, or any of the `hired` workers."""
    with suppress(Exception):  # Dask has no one error for a client that is cut off.
        return len(cluster.workers()) < hired
    return True


def _leave(writer: Writer, status: str, **attributes: object) -> None:
    # Sweeping first frees space on a full disk. Whatever fails here must not hide the cause.
    with suppress(DasknuError, OSError):
        if writer.is_changed:
            checkpoint.sweep(writer.folder)
            writer.sweep()
            writer.finish(status, **attributes)


def _attempt(
    plan: Plan,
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
    layout = plan.layout(len(workers))
    try:
        footprint.check_memory(plan, layout, [worker.memory for worker in workers])
    except InputError as error:
        raise RunError(f"too few workers are left. {error}") from None
    plan = plan.with_starts(saved.starts) if saved else plan
    for caution in cautions(plan):
        logger.warning(caution)
    model = build_model(plan, linear, layout)
    runner = Runner(cluster.client, layout, [worker.address for worker in workers], alive)
    if plan.config.initial_conditions.file:
        model = with_snapshot(model, plan, runner)
    loop = Loop(plan, model, runner, writer, page)
    if saved:
        logger.info("Resuming from the checkpoint at z = %.4g.", 1 / saved.a - 1)
        # The store is left alone until the checkpoint has proved whole.
        loop.pipeline.adopt(checkpoint.load(writer.folder, saved, layout))
    writer.begin(
        config=plan.config.to_dict(),
        A_s=linear.A_s,
        sigma8=linear.sigma8,
        densities=linear.background.densities(),
        neutrino_start_redshifts=[1 / a - 1 for a in plan.starts],
    )
    writer.rewind(*((saved.step, saved.outputs) if saved else (0, 0)))
    checkpoint.sweep(writer.folder)
    stop.deferring = True
    if not saved:
        loop.pipeline.begin()
    try:
        loop.run(stop)
    finally:
        runner.close()
