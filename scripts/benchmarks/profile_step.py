"""Where a step's time goes: the workers' mean time under each label, in U.

Takes the arguments of `--set`, applied to a 128³ run of 0.3 eV in 512 Mpc/h.
"""

import sys
from collections import Counter

from dasknu.config import load_config
from dasknu.parallel.chunks import stage
from dasknu.parallel.chunks.runner import Runner
from dasknu.parallel.clusters.cluster import connect
from dasknu.parallel.clusters.interpreter import tune_process
from dasknu.plan import cluster_options, make_plan
from dasknu.running.build import build_model
from dasknu.running.pipeline import Pipeline
from dasknu.running.simulate import linear_theory
from scripts.benchmarks.measure import QUICKSTART, Yardstick

WARM_UP, STEPS = 4, 16


def seconds_by_label(cluster):
    return sum(cluster.client.run(lambda: Counter(stage.seconds)).values(), Counter())


def main():
    tune_process()
    config = load_config(QUICKSTART, ["box_size=512", "matter.particles=128", *sys.argv[1:]])
    yardstick, log = Yardstick(config.gravity.mesh), []
    with connect(cluster_options(config)) as cluster:
        workers = [worker.address for worker in cluster.workers()]
        plan = make_plan(config)
        layout = plan.layout(len(workers))
        model = build_model(plan, linear_theory(plan, cluster), layout)
        pipeline = Pipeline(
            model, Runner(cluster.client, layout, workers, lambda: workers), log.append
        )
        pipeline.begin()
        for _ in range(WARM_UP):
            pipeline.step(1.0)
        pipeline.settle()
        yardstick.sample(9)
        before, tasks = seconds_by_label(cluster), pipeline.runner.tasks_submitted
        pipeline.restart_clock()
        for _ in range(STEPS):
            pipeline.step(1.0)
        pipeline.settle()
        busy = seconds_by_label(cluster) - before
        tasks = (pipeline.runner.tasks_submitted - tasks) / STEPS
        yardstick.sample(9)
    unit = yardstick.unit
    busy = Counter({label: value / STEPS / len(workers) / unit for label, value in busy.items()})
    total = sum(row["wall_time"] for row in log[WARM_UP:]) / STEPS / unit
    print(f"U = {1000 * unit:.3g} ms; {tasks:.1f} tasks a step\n{'label':<16}{'U':>8}")
    for name, value in (
        *busy.most_common(),
        ("between tasks", total - busy.total()),
        ("step", total),
    ):
        print(f"{name:<16}{value:>8.2f}")


if __name__ == "__main__":
    main()
