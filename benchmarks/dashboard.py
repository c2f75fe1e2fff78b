"""Whether the pages keep up with many streams, and whether their memory stays flat.

`serve` and `dashboard` run as processes, fed in real time. One Chromium shows the overview and
another a stream's page. Readings go through the bare DevTools protocol: Playwright would keep every
response and inject scripts, which looks like a leak.
"""

import argparse
import asyncio
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

from benchmarks.tables import print_table
from streamhosd import simulate
from streamhosd.client import Producer
from tests.browser import CHROMIUM, QUIET
from tests.live import COMMAND, serving_apart, wait_until

RATE = 360
MESSAGE = 36
READINGS = 10
MB = 1e6

# The page asks for a frame only when it has drawn the last, so its requests count its frames.
_FRAME_RATE = """new Promise((resolve) => {
    let frames = 0;
    const observer = new PerformanceObserver((list) => (frames += list.getEntries().length));
    observer.observe({ type: "resource" });
    const start = performance.now();
    setTimeout(() => {
        observer.disconnect();
        resolve((1000 * frames) / (performance.now() - start));
    }, 4000);
})"""
_NEWEST_SECOND = f"""new Promise((resolve) => setTimeout(() => {{
    const {{ plot }} = document.querySelector('[data-kind="input"]');
    const {{ sample, x }} = plot.document.get_model_by_name("events").data;
    resolve([sample[0] / {RATE} - x[0], Date.now() / 1000]);
}}, 37))"""
_COMPONENTS = """document.querySelectorAll('[data-kind="waveform"] > *').length"""
_TRACKING = """document.querySelectorAll('.tile[data-state="tracking"]').length"""


@contextmanager
def feeding(endpoint, streams, seconds):
    """Send simulated ECGs in real time; gives the wall-clock time of their first sample."""
    signals = [
        simulate.ecg(
            seconds, RATE, noise=0.05, beats_per_minute=55 + seed % 45, ectopic=0.15, seed=seed
        ).signal.astype(np.float32)
        for seed in range(streams)
    ]
    stop, start = threading.Event(), time.time()

    def feed():
        with ExitStack() as stack:
            producers = [
                stack.enter_context(Producer(endpoint, f"bed {i}", RATE, units=["mV"]))
                for i in range(streams)
            ]
            for end in range(MESSAGE, len(signals[0]), MESSAGE):
                if stop.wait(start + end / RATE - time.time()):
                    return
                for producer, signal in zip(producers, signals, strict=True):
                    producer.send(signal[end - MESSAGE : end])

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        yield start
    finally:
        stop.set()
        thread.join()


@contextmanager
def running(command, pattern, log):
    """Start a process, and give it with the first match of `pattern` in what it logs."""
    with (
        log.open("w") as output,
        psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        try:
            yield process, wait_until(lambda: re.search(pattern, log.read_text()))[0]
        finally:
            process.terminate()


@contextmanager
def browsing(address, profile):
    flags = ["--headless", "--remote-debugging-port=0", "--window-size=1440,1400", *QUIET]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [CHROMIUM, *flags, f"--user-data-dir={profile}", address]
    with running(command, r"(?<=ws://)127\.0\.0\.1:\d+", profile.with_suffix(".log")) as started:
        yield Browser(*started)


class Browser(NamedTuple):
    """A Chromium with one page."""

    process: psutil.Popen
    debugger: str

    def ask(self, method, **parameters):
        async def exchange():
            targets = await AsyncHTTPClient().fetch(f"http://{self.debugger}/json")
            (page,) = (target for target in json.loads(targets.body) if target["type"] == "page")
            connection = await websocket_connect(page["webSocketDebuggerUrl"])
            request = {"id": 1, "method": method, "params": parameters}
            await connection.write_message(json.dumps(request))
            answer = json.loads(await connection.read_message())
            connection.close()
            return answer["result"]

        return asyncio.run(exchange())

    def evaluate(self, script):
        answer = self.ask(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        return answer["result"]["value"]

    def figures(self):
        """Frames a second and, after a garbage collection, heap, nodes and resident memory."""
        frames = self.evaluate(_FRAME_RATE)
        self.ask("HeapProfiler.collectGarbage")
        heap = self.ask("Runtime.getHeapUsage")["usedSize"]
        nodes = self.ask("Memory.getDOMCounters")["nodes"]
        children = self.process.children(recursive=True)
        renderers = [child for child in children if "--type=renderer" in " ".join(child.cmdline())]
        busiest = max(renderers, key=lambda renderer: renderer.cpu_times().user)
        return [f"{frames:.1f}", f"{heap / MB:.1f}", nodes, f"{busiest.memory_info().rss / MB:.0f}"]

    def delay(self, start):
        """Median seconds from the taking of a sample to its being the newest on the page."""
        readings = [self.evaluate(_NEWEST_SECOND) for _ in range(21)]
        return np.median([now - start - second for second, now in readings])


def readings(streams, minutes, folder):
    with ExitStack() as stack:
        service = stack.enter_context(serving_apart(folder, "--preset", "ecg"))
        command = [*COMMAND, "dashboard", "--from", service.publish, "--port", "0"]
        server, address = stack.enter_context(running(command, r"http://\S+", folder / "web.log"))
        overview = stack.enter_context(browsing(address, folder / "overview"))
        detail = stack.enter_context(browsing(f"{address}stream?name=bed+0", folder / "stream"))
        start = stack.enter_context(feeding(service.inputs[0], streams, 60 * minutes + 300))

        server.cpu_percent()
        for minute in np.linspace(1, minutes, min(READINGS, minutes)):
            time.sleep(max(start + 60 * minute - time.time(), 0))
            cells = [f"{minute:g}", overview.evaluate(_TRACKING), *overview.figures()]
            cells += [f"{detail.delay(start):.2f}", detail.evaluate(_COMPONENTS), *detail.figures()]
            yield [*cells, f"{server.memory_info().rss / MB:.0f}", f"{server.cpu_percent():.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=50)
    parser.add_argument("--minutes", type=int, default=10)
    arguments = parser.parse_args()
    if CHROMIUM is None:
        sys.exit("this benchmark needs a browser: put chromium on PATH")
    memory = ["frames/s", "heap (MB)", "nodes", "resident (MB)"]
    header = ["Minute", "Tracking", *(f"Overview {name}" for name in memory), "Delay (s)"]
    header += ["Components drawn", *(f"Stream page {name}" for name in memory)]
    header += ["Server (MB)", "Server CPU (%)"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        rows = readings(arguments.streams, arguments.minutes, Path(folder))
        print_table(f"{arguments.streams} streams of {RATE} Hz", header, rows)


if __name__ == "__main__":
    main()
