"""The page in a real browser, during a real race."""

import math
import os
import signal

import pytest
from browser import open_browser, resize
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from sqp_lpv_mpc_ros.files.shipped import shipped_files

pytest.importorskip("rclpy")

from graph_harness import FORGIVING

from sqp_lpv_mpc_ros.msg import Laps
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES
from sqp_lpv_mpc_ros.nodes.messages import topics

TRACK_NAME = "<img src=x onerror=alert(1)>"
# The middle of the canvas's pixels that have the colour of the car's body.
FIND_CAR = """
const canvas = document.getElementById("track");
const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
let [x, y, count] = [0, 0, 0];
for (let i = 0; i < data.length / 4; i++) {
  if (data[4 * i] !== 255 || data[4 * i + 1] !== 93) continue;
  x += i % width;
  y += i / width;
  count++;
}
return count ? [x / count, y / count] : null;
"""


class Page:
    def __init__(self, driver, graph):
        self.driver, self.graph = driver, graph

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def wait_for(self, selector, text):
        self.wait_until(lambda: text in self.find(selector).text, f"{text!r} in {selector}")

    def wait_until(self, condition, what):
        # Asking the browser after every message would take the nodes' cores.
        held = []

        def poll():
            if not held and (value := condition()):
                held.append(value)
            return held or self.graph.wait(0.1)

        self.graph.wait_until(poll, what)
        return held[0]

    def car(self):
        return self.driver.execute_script(FIND_CAR)

    def enter(self, name, text):
        field = self.find(f'[name="{name}"]')
        field.send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)


def test_a_user_watches_switches_and_stops_a_race(graph, find_site, tmp_path):
    track = tmp_path / f"{TRACK_NAME}.yaml"
    track.write_bytes(shipped_files("track")["demo"].read_bytes())
    settings = (*FORGIVING, "mpcc.limits.vx_max=0.5", "car_interface.auto_arm=false")
    graph.start(*settings, "viewer.port=0", nodes=(*SIMULATION_NODES, "viewer"), track=track)
    statuses = graph.listen(topics.STATUS)
    site = find_site(graph)
    with open_browser(1000, 640, niceness=15) as driver:
        page = Page(driver, graph)
        driver.get(site.address)
        page.wait_for("#venue", f"{TRACK_NAME}, 11.57 m")
        page.wait_for("#freshness", "live")
        start = page.wait_until(page.car, "the car on the canvas")

        page.enter("weights.lag", "-1")
        page.wait_for("#answer", "weights.lag must be at least")
        page.enter("weights.contouring", "1.5e1")
        page.wait_until(lambda: graph.get("mpcc", "weights.contouring") == 15.0, "the new weight")

        os.kill(graph.pid("viewer"), signal.SIGSTOP)
        page.wait_for("#stale", "no answer from the viewer")
        tick = graph.fresh(statuses).tick
        graph.wait_until(lambda: statuses[-1].tick > tick + 30, "ticks with a paused viewer")
        os.kill(graph.pid("viewer"), signal.SIGCONT)
        page.wait_for("#freshness", "live")

        page.wait_until(lambda: graph.is_driving() or page.find("#arm").click(), "arming")
        page.wait_for("#safety-state", "Driving")
        page.wait_until(lambda: math.dist(page.car() or start, start) > 50, "the car to move")
        page.find('#algorithms [value="lpv"]').click()
        graph.wait_until(lambda: statuses[-1].algorithm == "lpv", "the switch")
        page.wait_until(lambda: page.find('[aria-pressed="true"]').text == "LPV", "its button")
        page.find("#adapt").click()
        page.wait_for("#estimates", "steer lag")
        page.wait_for("#caution", "up to 0.5 m/s")

        driver.execute_script("document.getElementById('arm').focus()")
        ActionChains(driver).send_keys(Keys.SPACE).perform()
        page.wait_for("#safety-reason", topics.STOPPED_ON_REQUEST)
        assert not graph.drives_now() and not graph.wait(0.5, graph.is_driving)

        laps = Laps(lap_times=[5.0, 4.25, 4.5, 9.0], algorithms=["lpv", "lpv", "lpv", "<b>"])
        graph.publisher(topics.LAPS).publish(laps)
        page.wait_for("#laps", "LPV 3 4.500 4.250")
        page.wait_for("#laps", "<B> 1")

        resize(driver, 360, 640)
        stop = page.find("#stop").rect
        assert stop["x"] + stop["width"] <= 360 and stop["y"] + stop["height"] <= 640

        graph.supervisor.nodes["mpcc"].interrupt()
        page.wait_for("#stale", "nothing from the controller")
        driver.get(site.address.partition("#")[0] + "#old")
        page.wait_for("#watch-only", "can only watch")
        page.find("#stop").click()
        page.wait_for("#answer", "NOT STOPPED")
        assert [entry for entry in driver.get_log("browser") if entry["source"] != "network"] == []
