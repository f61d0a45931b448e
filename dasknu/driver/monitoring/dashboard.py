"""The "dasknu" page on Dask's dashboard: the run's progress and its latest spectra."""

import asyncio
import json
import math
from collections import deque
from contextlib import suppress
from itertools import count
from typing import Any
from urllib.parse import urljoin

from distributed import Scheduler, SchedulerPlugin
from tornado import web

from dasknu.parallel.clusters.cluster import Cluster
from dasknu.parallel.internals.bokeh import find_dashboard, menu_of
from dasknu.parallel.internals.distributed import call, handlers_of, web_applications
from dasknu.parallel.internals.optional import optional

HISTORY = 1000  # steps
THROTTLE = 0.5  # seconds between messages to the scheduler
_CLOSE_TIMEOUT = 5.0  # seconds


class RunPage:
    """The driver's end of the page. Without a dashboard it does nothing, and `url` is None."""

    def __init__(self, cluster: Cluster) -> None:
        self.url: str | None = None
        self._client = cluster.client
        self._pending: list[dict[str, Any]] = []  # touched only on the client's event loop
        self._sender: asyncio.Task[None] | None = None
        if cluster.dashboard_url is not None:
            with optional("distributed", "add the run's page to the dashboard"):
                self._name = self._client.run_on_scheduler(_install, self._client.id)
                self.url = urljoin(cluster.dashboard_url, self._name)

    def update(self, status: dict[str, Any]) -> None:
        """Show any of title, redshift, step, step_time, limiter and spectra. This never waits.

        `spectra` holds a redshift and lists k, P_cb, P_nu, P_cb_linear and P_nu_linear.
        """
        loop = self._client.loop
        if self.url is not None and loop is not None and self._client.status == "running":
            loop.add_callback(self._enqueue, _plain(status))

    def close(self) -> None:
        """Take the page off the dashboard."""
        if self.url is not None:
            self.url = None
            # If the connection is lost, the scheduler removes the page by itself.
            with suppress(OSError, RuntimeError):
                if self._client.status == "running":
                    self._client.sync(self._remove, callback_timeout=_CLOSE_TIMEOUT)

    def _enqueue(self, status: dict[str, Any]) -> None:
        self._pending.append(status)
        if len(self._pending) > HISTORY:
            self._pending[:2] = [self._pending[0] | self._pending[1]]
        if self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send())

    async def _send(self) -> None:
        while self._pending:
            batch, self._pending = self._pending, []
            with suppress(Exception):  # a run does not end for the sake of its page
                await call(self._client, self._name, statuses=batch)
            await asyncio.sleep(THROTTLE)

    async def _remove(self) -> None:
        self._pending.clear()
        if self._sender is not None:
            self._sender.cancel()
        await call(self._client, self._name, remove=True)


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with None for numbers that are not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def _install(client: str, dask_scheduler: Scheduler) -> str:
    """Add a page to the scheduler and return its name. Runs that share one get a page each."""
    names = ("dasknu" if n == 1 else f"dasknu{n}" for n in count(1))
    name = next(name for name in names if name not in dask_scheduler.plugins)
    dask_scheduler.add_plugin(_Page(dask_scheduler, name, client), name=name)
    return name


class _Page(SchedulerPlugin):
    """The scheduler's end: it keeps the status and serves it, as long as its client is there."""

    def __init__(self, scheduler: Scheduler, name: str, client: str) -> None:
        self._scheduler, self.name, self._client = scheduler, name, client
        self.status: dict[str, Any] = {}
        self.history: deque[tuple[int, float]] = deque(maxlen=HISTORY)
        self._applications, self._handlers = web_applications(scheduler), handlers_of(scheduler)
        bokeh = find_dashboard(self._applications)
        route = (rf"{bokeh.prefix}/{name}(\.json)?", _Handler, {"page": self})
        self._application = web.Application([route])
        self._applications.insert(0, self._application)
        self._handlers[name] = self._receive
        self._menu = menu_of(bokeh)
        self._menu.append(name)

    def _receive(self, statuses: tuple[dict[str, Any], ...] = (), remove: bool = False) -> None:
        for status in statuses:
            self.status.update(status)
            if status.get("step") is not None and status.get("step_time") is not None:
                # A run that lost a worker goes back to an earlier step.
                while self.history and self.history[-1][0] >= status["step"]:
                    self.history.pop()
                self.history.append((status["step"], status["step_time"]))
        if remove:
            self.remove_client(self._scheduler, self._client)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            self._applications.remove(self._application)
            del self._handlers[self.name]
            self._menu.remove(self.name)
            scheduler.remove_plugin(self.name)


class _Handler(web.RequestHandler):
    def initialize(self, page: _Page) -> None:
        self._page = page

    def get(self, as_json: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("X-Content-Type-Options", "nosniff")
        if as_json:
            self.set_header("Content-Type", "application/json")
            self.write(json.dumps({**self._page.status, "history": list(self._page.history)}))
        else:
            self.write(_HTML)


# The status reaches the page only as JSON, and enters it only through textContent.
_HTML = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>dasknu</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="statics/images/favicon.ico">
<style>
body { font: 15px system-ui, sans-serif; color: #222; max-width: 1300px; margin: auto;
       padding: 1em 2em }
nav a { margin-right: 1.5em; color: #0a62a8 } #note { color: #b3401a }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.05em }
dl, main { display: flex; flex-wrap: wrap; gap: 1em 3em } section { flex: 1 1 420px }
dt { color: #666 } dd { margin: 0; font-size: 1.8em; font-variant-numeric: tabular-nums }
svg text { font-size: 13px }
</style></head><body>
<nav><a href="status">Status</a><a href="workers">Workers</a><a href="tasks">Tasks</a>
<span id="note"></span></nav>
<h1 id="title">dasknu</h1>
<dl><div><dt>Redshift</dt><dd id="redshift"></dd></div>
<div><dt>Step</dt><dd id="step"></dd></div>
<div><dt>Step time</dt><dd id="step_time"></dd></div>
<div><dt>Step limited by</dt><dd id="limiter"></dd></div></dl>
<main><section><h2>Step time</h2><svg id="times" viewBox="0 0 600 420"></svg></section>
<section><h2 id="caption"></h2><svg id="spectra" viewBox="0 0 600 420"></svg></section></main>
<script>
const byId = id => document.getElementById(id);
const show = (id, text) => { byId(id).textContent = text ?? "–"; };
const BLUE = "#0a62a8", ORANGE = "#d9730d";

function axis(values, log, from, to) {
  const f = log ? Math.log10 : v => v;
  let low = f(Math.min(...values)), high = f(Math.max(...values));
  if (high === low) high += 1;
  const rough = (high - low) / 7, unit = 10 ** Math.floor(Math.log10(rough));
  const gap = log ? Math.ceil(rough) : unit * [1, 2, 5, 10].find(m => m * unit >= rough);
  const ticks = [];
  for (let i = Math.floor(low / gap); i * gap <= high; i++)
    for (const m of log && high - low < 3 ? [1, 2, 5] : [1]) {
      const tick = +(m * (log ? 10 ** (i * gap) : i * gap)).toPrecision(8);
      if (f(tick) >= low && f(tick) <= high) ticks.push(tick);
    }
  return {ticks, at: v => from + (to - from) * (f(v) - low) / (high - low)};
}

function plot(id, curves, log, xLabel, yLabel) {
  const svg = byId(id);
  const add = (tag, attributes, text) => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const key in attributes) node.setAttribute(key, attributes[key]);
    node.textContent = text ?? "";
  };
  const valid = point => point.every(v => v != null && (!log || v > 0));
  svg.replaceChildren();
  curves = curves.filter(curve => curve.points.some(valid));
  const all = curves.flatMap(curve => curve.points.filter(valid));
  if (!all.length) return;
  const x = axis(all.map(p => p[0]), log, 75, 580);
  const y = axis(all.map(p => p[1]).concat(log ? [] : [0]), log, 370, 35);
  const label = v => log && (v < 1e-3 || v > 1e4) ? v.toExponential() : v;
  for (const t of x.ticks) {
    add("path", {d: `M${x.at(t)} 30V370`, stroke: "#e4e4e4"});
    add("text", {x: x.at(t), y: 388, "text-anchor": "middle"}, label(t));
  }
  for (const t of y.ticks) {
    add("path", {d: `M75 ${y.at(t)}H580`, stroke: "#e4e4e4"});
    add("text", {x: 68, y: y.at(t) + 4, "text-anchor": "end"}, label(t));
  }
  add("text", {x: 328, y: 412, "text-anchor": "middle"}, xLabel);
  add("text", {transform: "translate(14 200) rotate(-90)", "text-anchor": "middle"}, yLabel);
  curves.forEach(({points, name, colour, dashed}, n) => {
    const style = {fill: "none", stroke: colour, "stroke-width": 2, "stroke-linecap": "round",
                   "stroke-linejoin": "round", "stroke-dasharray": dashed ? "3 6" : "none"};
    const d = points.map((p, i) => !valid(p) ? "" :
      `${i && valid(points[i - 1]) ? "L" : "M"}${x.at(p[0])} ${y.at(p[1])}h0`).join("");
    add("path", {d, ...style});
    if (!name) return;
    add("path", {d: `M${75 + 130 * n} 12h22`, ...style});
    add("text", {x: 103 + 130 * n, y: 16}, name);
  });
}

function render(status) {
  show("title", status.title ?? "dasknu");
  show("redshift", status.redshift?.toFixed(3));
  show("step", status.step);
  show("step_time", status.step_time?.toFixed(3).concat(" s"));
  show("limiter", status.limiter);
  plot("times", [{points: status.history, colour: BLUE}], false, "step", "seconds");
  const s = status.spectra ?? {};
  show("caption", s.k ? `Power spectra at z = ${s.redshift?.toFixed(2)}` : "No spectra yet");
  const curves = [["P_cb", "cold matter", BLUE], ["P_cb_linear", "linear", BLUE, true],
                  ["P_nu", "neutrinos", ORANGE], ["P_nu_linear", "linear", ORANGE, true]];
  plot("spectra", curves.map(([key, name, colour, dashed]) =>
    ({name, colour, dashed, points: (s[key] ?? []).map((P, i) => [s.k[i], P])})),
    true, "k [h/Mpc]", "P [(Mpc/h)³]");
}

async function poll() {
  const status = await fetch(location.pathname + ".json").then(r => r.json()).catch(() => null);
  setTimeout(poll, 1000);
  show("note", status ? "" : "The run has ended or is out of reach. This is its last state.");
  if (status) render(status);
}
poll();
</script></body></html>
"""
