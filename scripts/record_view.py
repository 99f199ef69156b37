"""Records the live view during a race, as the README's animation.

    PYTHONPATH=test .venv/bin/python scripts/record_view.py docs/race.gif

It drives each algorithm in turn among slower cars, keeps what the viewer sends during the last lap,
and then has the page draw that frame by frame. Screenshots during the race would cost it deadlines.
"""

from __future__ import annotations

import functools
import io
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from browser import open_browser
from PIL import Image

from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS

_PAGE = Path(__file__).parents[1] / "sqp_lpv_mpc_ros" / "nodes" / "viewer" / "page"
_FRAME = 0.07  # s; GIF counts in hundredths
_PAGE_UPDATE = 0.3  # s in which the page redraws all of its panels
_SIZE = (1280, 880)
_COLOURS = 128
_TRAFFIC = """
obstacles: [{x: 1.36, y: 0.1, radius: 0.05}]
opponents:
  - {progress: 2.0, lateral: -0.11, speed: 1.1}
  - {progress: 5.8, lateral: -0.11, speed: 1.1}
  - {progress: 9.6, lateral: -0.11, speed: 1.1}
"""
# Answers the page from `window.recorded`, giving each frame's ticks once.
_PLAYER = """
window.fetch = async (path) => {
  const answer = Response.json(path.includes("setup") ? window.setup : window.recorded);
  if (path.includes("after")) window.recorded.ticks = [];
  return answer;
};
"""


class Viewer:
    """A client of the live view at `address`."""

    def __init__(self, address: str) -> None:
        self._site, _, self._token = address.partition("#")

    def ask(self, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {self._token}"}
        request = urllib.request.Request(f"{self._site}api/{path}", data, headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.load(reply)

    def frames_until(self, algorithm: str, laps: int) -> list[Any]:
        """The states from now until `algorithm` has driven that many whole laps."""
        frames, start = [self.ask("state")], time.monotonic()
        while [algorithm, laps] not in (row[:2] for row in _lap_rows(frames[-1])):
            if frames[-1].get("safety", {}).get("state") == "stopped":
                sys.exit(f"error: the car stopped: {frames[-1]['safety']['reason']}")
            time.sleep(max(start + len(frames) * _FRAME - time.monotonic(), 0.0))
            frames.append(self.ask(f"state?after={frames[-1]['cursor']}"))
        return frames


def _lap_rows(state: Any) -> list[Any]:
    return state.get("laps", {}).get("rows", [])


def record(viewer: Viewer) -> list[Any]:
    viewer.frames_until(ALGORITHMS[0], 2)
    for algorithm in ALGORITHMS[1:]:
        viewer.ask("set", {"name": "algorithm", "value": algorithm})
        viewer.frames_until(algorithm, 1)
    frames = viewer.frames_until(ALGORITHMS[-1], 2)
    viewer.ask("stop", {})
    if frames[-1]["traffic"]["overtakes"] == frames[0]["traffic"]["overtakes"]:
        sys.exit("error: the last lap had no overtake")
    return frames[:-1]


def draw(address: str, setup: Any, frames: list[Any]) -> list[Image.Image]:
    pictures = []
    with open_browser(*_SIZE) as driver:
        start = f"window.setup = {json.dumps(setup)}; window.recorded = {json.dumps(frames[0])};"
        driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": start + _PLAYER})
        driver.get(address)
        time.sleep(4 * _PAGE_UPDATE)
        for frame in frames[1:]:
            driver.execute_script("window.recorded = arguments[0]", frame)
            time.sleep(_PAGE_UPDATE)
            pictures.append(Image.open(io.BytesIO(driver.get_screenshot_as_png())).convert("RGB"))
    return pictures


def save(pictures: list[Image.Image], path: str) -> None:
    """With one palette and no dithering, a frame stores only the pixels that changed."""
    palette = pictures[len(pictures) // 2].quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (item.quantize(palette=palette, dither=Image.Dither.NONE) for item in pictures)
    first.save(path, save_all=True, append_images=rest, duration=round(1000 * _FRAME), loop=0)


def race() -> tuple[Any, list[Any]]:
    """The viewer's set-up, and its states during the last lap."""
    command = [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--laps", "100", "--traffic"]
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as traffic:
        print(_TRAFFIC, file=traffic, flush=True)
        with subprocess.Popen([*command, traffic.name], stderr=subprocess.PIPE, text=True) as run:
            try:
                found = (re.search(r"live view: (\S+)", line) for line in run.stderr or ())
                viewer = Viewer(next(filter(None, found))[1])
                frames = record(viewer)
                return viewer.ask("setup"), frames
            finally:
                run.terminate()
                run.communicate()


def animate(setup: Any, frames: list[Any], path: str) -> None:
    """The page needs only its own files now, so the graph has ended."""
    files = functools.partial(SimpleHTTPRequestHandler, directory=_PAGE)
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        save(draw(f"http://127.0.0.1:{server.server_port}/", setup, frames), path)
        server.shutdown()


if __name__ == "__main__":
    animate(*race(), sys.argv[1])
