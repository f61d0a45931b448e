"""The dasknu page, read over HTTP from real dashboards."""

import json
import os
import shutil
import subprocess
import time
from urllib.error import HTTPError
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from dasknu.monitoring.dashboard import HISTORY, RunPage
from dasknu.parallel.clusters.cluster import ClusterOptions, connect

TITLE = "<img src=x> & <b>run</b>"
SPECTRA = {"redshift": 1.0, "k": [0.1, 0.2, 0.4], "P_cb": [9.0, 5.0, 2.0], "P_nu": [1, 0.1, np.nan]}


def get(url):
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=20) as response:
            return response.read().decode()
    except HTTPError as error:
        error.close()
        assert error.code == 404
        return None


def eventually(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def status_at(page, step):
    eventually(lambda: json.loads(get(page.url + ".json")).get("step") == step)
    return json.loads(get(page.url + ".json"))


def status(step):
    return {"title": TITLE, "redshift": 1.5, "step": step, "step_time": 0.25, "limiter": "courant"}


@pytest.fixture
def cluster():
    with connect(ClusterOptions(workers=1, dashboard_port=0)) as cluster:
        yield cluster


def test_page_keeps_the_latest_spectra_and_a_bounded_history(cluster):
    page = RunPage(cluster)
    page.update(status(0) | {"spectra": SPECTRA, "redshift": np.float32(2)})
    assert status_at(page, 0)["redshift"] == 2
    for step in range(1, HISTORY + 50):
        page.update(status(step))
    shown = status_at(page, HISTORY + 49)
    assert [step for step, _ in shown["history"]] == list(range(50, HISTORY + 50))
    assert shown["spectra"]["P_nu"] == [1, 0.1, None]
    page.update(status(60))
    assert len(status_at(page, 60)["history"]) == 11
    page.close()


def test_a_burst_of_updates_does_not_lose_the_spectra(cluster):
    page = RunPage(cluster)
    page.update(status(0))
    status_at(page, 0)  # what follows now waits for the throttle
    page.update({"spectra": SPECTRA})
    for step in range(1, 2 * HISTORY):
        page.update(status(step))
    assert "spectra" in status_at(page, 2 * HISTORY - 1)
    page.close()


def test_pages_leave_a_joined_cluster_when_closed_or_abandoned(cluster):
    options = ClusterOptions(scheduler=cluster.client.scheduler.address, workers=1)
    with connect(options) as joined:
        closed, abandoned = RunPage(joined), RunPage(joined)
        url, menu = closed.url, urljoin(cluster.dashboard_url, "workers")
        assert url.endswith("/dasknu") and abandoned.url != url
        assert get(url) and 'href="dasknu"' in get(menu)
        closed.close()
        closed.close()
        assert get(url) is None and get(abandoned.url)
    eventually(lambda: get(abandoned.url) is None)
    assert "dasknu" not in get(menu)
    abandoned.close()


def test_without_a_dashboard_nothing_happens():
    with connect(ClusterOptions(dashboard=False)) as cluster:
        page = RunPage(cluster)
        page.update(status(1))
        assert page.url is None
        page.close()


@pytest.mark.skipif(shutil.which("chromium") is None, reason="no Chromium")
def test_a_browser_draws_the_page_and_keeps_the_title_as_text(cluster, tmp_path):
    page = RunPage(cluster)
    page.update(status(1) | {"spectra": SPECTRA})
    status_at(page, 1)
    command = [
        *("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *(f"--user-data-dir={tmp_path}", "--virtual-time-budget=1500", "--dump-dom", page.url),
    ]
    document = subprocess.run(command, capture_output=True, text=True, timeout=90).stdout
    page.close()
    assert "&lt;img src=x&gt; &amp; &lt;b&gt;run&lt;/b&gt;" in document
    assert ">courant<" in document and ">neutrinos</text>" in document
    assert "NaN" not in document
