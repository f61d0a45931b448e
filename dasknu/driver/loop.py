"""The time loop and its scheduled actions: outputs, checkpoints, the log and the stop rule."""

import logging
import time
from datetime import timedelta
from typing import Any

from dasknu.driver import choices
from dasknu.driver.config import Config
from dasknu.driver.dashboard import RunPage
from dasknu.driver.outputs import write_output
from dasknu.driver.progress import Progress
from dasknu.driver.stepper import Stepper
from dasknu.driver.stopping import StopRule
from dasknu.driver.store import checkpoint
from dasknu.driver.store.writer import Writer
from dasknu.errors import RunStopped
from dasknu.parallel.runner import Runner
from dasknu.physics.model import Model

logger = logging.getLogger(__name__)

_PUBLISH_SECONDS = 30.0
"""Between updates of the step log on disk."""


class Loop:
    """One attempt at a run, on one set of workers."""

    def __init__(
        self,
        config: Config,
        model: Model,
        runner: Runner,
        writer: Writer,
        starts: list[float],
        page: RunPage,
    ) -> None:
        self.config, self.model, self.runner = config, model, runner
        self.writer, self.starts, self.page = writer, starts, page
        self.stepper = Stepper(model, runner, self._log_step)
        self.progress = Progress()
        self._status: dict[str, Any] = {"title": config.output.path}
        self._saved_step, self._saved_at = 0, time.monotonic()
        self._published_at = time.monotonic()
        self._save_seconds = 0.0

    def run(self, stop: StopRule) -> None:
        """Go on from the stepper's state to the last output. Raises `RunStopped` on the way."""
        stepper, writer = self.stepper, self.writer
        first = self._saved_step = stepper.state.step
        with self.progress:
            for redshift in self.config.output.redshifts[len(writer.redshifts) :]:
                a_output = choices.scale_factor(redshift)
                stepper.restart_clock()
                while stepper.state.a < a_output:
                    if stepper.state.step > first:
                        self._between_steps(stop)
                    stepper.step(a_output)
                self._output(redshift)
        # A run that ends before today can be extended.
        if stepper.state.a < 1 and self.config.execution.checkpoint_every != "never":
            self._checkpoint()
            writer.finish("complete")
        else:
            writer.finish("complete")
            checkpoint.clear(writer.folder)

    def _between_steps(self, stop: StopRule) -> None:
        last = self.writer.steps[-1]["wall_time"] if self.writer.steps else 0.0
        # One step is still running, and one more would follow before the next chance.
        if reason := stop.reason(2 * last + self._save_seconds):
            if not self.writer.folder.is_atomic:
                raise RunStopped(f"Stopped by {reason}, where no checkpoint can be kept.")
            self._checkpoint()
            z = 1 / self.stepper.state.a - 1
            raise RunStopped(f"Stopped by {reason} at z = {z:.4g}. Continue with --resume.")
        if self._is_checkpoint_due():
            self._checkpoint()
        elif time.monotonic() > self._published_at + _PUBLISH_SECONDS:
            self.writer.publish()
            self._published_at = time.monotonic()

    def _is_checkpoint_due(self) -> bool:
        every = self.config.execution.checkpoint_every
        if isinstance(every, timedelta):
            return time.monotonic() - self._saved_at >= every.total_seconds()
        return every != "never" and self.stepper.state.step - self._saved_step >= int(every)

    def _checkpoint(self) -> None:
        state, writer = self.stepper.settle(), self.writer
        began = time.monotonic()
        # The store must hold every step and output that the checkpoint counts on.
        writer.publish()
        checkpoint.save(writer.folder, self.runner, state, len(writer.redshifts), self.starts)
        self._saved_step, self._saved_at = state.step, time.monotonic()
        self._save_seconds = self._saved_at - began
        self.stepper.restart_clock()
        logger.info("Checkpoint at z = %.4g, step %d.", 1 / state.a - 1, state.step)

    def _output(self, redshift: float) -> None:
        state = self.stepper.settle()
        spectra = write_output(self.config, self.model, self.runner, self.writer, state, redshift)
        shown = {
            name: spectra[name] for name in ("k", "P_cb", "P_nu", "P_cb_linear", "P_nu_linear")
        }
        spectra = {name: values.tolist() for name, values in shown.items()}
        self._status["spectra"] = spectra | {"redshift": redshift}
        self.page.update(self._status)
        logger.info("Wrote the output at z = %g.", redshift)

    def _log_step(self, row: dict[str, Any]) -> None:
        self.writer.steps.append(row)
        clock = self.model.schedule.clock
        first = clock(self.model.setting.a_initial)
        last = clock(choices.scale_factor(self.config.output.redshifts[-1]))
        self.progress.update(row, (clock(row["a"]) - first) / (last - first))
        self._status |= {
            "redshift": 1 / row["a"] - 1,
            "step": row["step"],
            "step_time": row["wall_time"],
            "limiter": row["limiter"],
        }
        self.page.update(self._status)
