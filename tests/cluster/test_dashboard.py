"""The dashboard's link, and the dashboard and the performance report in a real browser."""

import io
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import matplotlib.image
import numpy as np
import pytest
from distributed import Security
from live import LONG, PIECES, unavailable

import pbhdask
from pbhdask.cluster.dashboard import Dashboard
from pbhdask.cluster.launch import Launch, open_workers
from pbhdask.cluster.scheduler import start_scheduler

TASKS = {"draw-orbits", "select-orbits", "evolve-shell"}
IS_DRAWN = "() => window.Bokeh?.documents?.[0]?.is_idle"
# The task names in the data of the plot that has this column.
NAMES = """column => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "ColumnDataSource" && model.get_column(column))
    .flatMap(source => [...new Set(source.get_column("name") ?? [])])"""
PLOTS = TASK_STREAM, PROGRESS_BARS = "worker_thread", "released-loc"
# Both plots drop old tasks, so the page notes each name as it comes.
WATCH = f"""plots => {{
    window.seen = Object.fromEntries(plots.map(plot => [plot, new Set()]))
    setInterval(() => plots.forEach(p => ({NAMES})(p).forEach(name => seen[p].add(name))), 100)
}}"""
# The "done / total" on the progress bar of evolve-shell.
EVOLVED = f"""() => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "ColumnDataSource" && model.get_column("{PROGRESS_BARS}"))
    .map(bars => bars.get_column("done")[bars.get_column("name").indexOf("evolve-shell")])[0]"""


@pytest.fixture(scope="module")
def page():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        unavailable("Chromium is not on the PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("Playwright is not installed")
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[only_loopback])
        page = browser.new_page(viewport={"width": 1200, "height": 700})
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def coloured_share_of_task_stream(page):
    image = page.screenshot(clip={"x": 450, "y": 100, "width": 650, "height": 250})
    return np.mean(np.ptp(matplotlib.image.imread(io.BytesIO(image))[..., :3], axis=-1) > 0.08)


@pytest.mark.slow
def test_the_dashboard_and_the_report_draw_our_tasks(page, tmp_path):
    said, out = [], tmp_path / "out"
    launch = Launch(workers=1, dashboard=":0")
    with open_workers(launch, tmp_path, said.append) as workers, ThreadPoolExecutor(1) as thread:
        page.goto(said[0].removeprefix("dashboard: "))
        page.wait_for_function(IS_DRAWN)
        page.evaluate(WATCH, PLOTS)
        assert coloured_share_of_task_stream(page) < 0.01

        options = {"overrides": LONG, "report": True, "quiet": True}
        running = thread.submit(pbhdask.run, "quick", out, workers.client, **options)
        labels = set()
        while not running.done():
            labels.add(page.evaluate(EVOLVED))
            page.wait_for_timeout(100)
        running.result()
        counts = [tuple(map(int, label.split("/"))) for label in labels if label]
        assert {total for _, total in counts} == {PIECES}
        assert any(PIECES // 10 < done < PIECES for done, _ in counts)
        page.wait_for_function(f"seen['{TASK_STREAM}'].has('evolve-shell')")
        stream, bars = (set(page.evaluate(f"[...seen['{plot}']]")) for plot in PLOTS)
        assert stream >= TASKS
        assert bars >= TASKS - {"draw-orbits"}  # which may end between two updates
        assert coloured_share_of_task_stream(page) > 0.02

    page.goto((out / "report.html").as_uri())
    page.wait_for_function(IS_DRAWN)
    assert set(page.evaluate(NAMES, TASK_STREAM)) >= TASKS


PLAIN = r"dashboard: http://127\.0\.0\.1:\d+/status"


@pytest.mark.parametrize(
    ("link", "line"),
    [
        *((link, PLAIN) for link in ("/{NO_SUCH_USER}/{port}", "{}", "{port", "{host.a}", None)),
        ("/proxy/{port}/status", r"dashboard: /proxy/\d+/status"),
    ],
)
def test_a_link_that_cannot_be_filled_in_gives_the_plain_one(link, line):
    with dask.config.set({"distributed.dashboard.link": link}), ExitStack() as stack:
        own = start_scheduler(stack, {"host": "127.0.0.1"}, Dashboard(port=0), Security())
        assert re.fullmatch(line, own.dashboard.describe(on_cluster=False)[0])


def test_so_it_does_for_a_cluster_that_exists(client, tmp_path):
    said = []
    setting = dask.config.set({"distributed.dashboard.link": "/{NO_SUCH_USER}/{port}"})
    with setting, open_workers(Launch(client=client), tmp_path, said.append):
        assert re.fullmatch(r"dashboard: http://.*/status", said[0])
