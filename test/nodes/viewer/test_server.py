"""Who may watch and who may drive, asked of the real node over HTTP."""

import contextlib
import functools
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.viewer.access import Access
from sqp_lpv_mpc_ros.nodes.viewer.settings import ViewerSettings

REQUESTS = [("GET", "/"), ("GET", "/api/state"), ("GET", "/api/setup")]
CONTROLS = [("POST", f"/api/{action}") for action in ("arm", "stop", "set")]


@pytest.mark.parametrize(
    "foreign",
    [
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.invalid", "Origin": "http://other.invalid"},
        {"Host": "127.0.0.1.other.invalid"},
        {"Host": "[broken"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_another_page_is_refused_even_with_the_token(site, foreign):
    for method, path in REQUESTS + CONTROLS:
        answer = site.request(method, path, {**site.authorised, **foreign})
        assert (answer.status, list(answer.content)) == (403, ["message"])


@pytest.mark.parametrize("given", [None, "Bearer ", "Bearer wrong", "Bearer é"])
def test_without_the_token_a_page_can_only_watch(site, given):
    headers = {"Authorization": given} if given else {}
    assert {site.request(*request, headers).status for request in CONTROLS} == {403}
    assert site.request("GET", "/api/state", headers).content["control"] is False
    assert not any(site.token in str(site.request(*request).content) for request in REQUESTS)


def test_the_page_loads_nothing_from_elsewhere_and_cannot_be_framed(site):
    policy = site.request("GET", "/").headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy
    assert site.request("GET", "/../settings.py").status == 404
    assert site.request("GET", "/api/arm", site.authorised).status == 405


def test_a_tunnel_to_another_port_of_localhost_works(site):
    headers = {"Host": "localhost:9000", "Origin": "http://localhost:9000", **site.authorised}
    assert site.request("GET", "/api/state", headers).content["control"] is True


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ({"name": "gp.save_path", "value": "file"}, 400, "cannot be set from this page"),
        ({"name": "algorithm", "value": "\ud800"}, 400, "algorithm cannot be"),
        ([], 400, "send a JSON object"),
        ({"name": "algorithm", "value": "lpv"}, 409, "mpcc is not running"),
    ],
)
def test_a_refusal_gives_its_reason(site, body, status, message):
    answer = site.request("POST", "/api/set", site.authorised, json.dumps(body))
    assert answer.status == status and message in answer.content["message"]


def test_a_stop_wins_over_an_arm_that_is_still_on_its_way(site):
    import rclpy
    from std_srvs.srv import Trigger

    graph, served, context = site.graph, [], site.graph.node.context
    # `arm` is on a node of its own, which serves a request only when the test lets it.
    slow = rclpy.create_node("slow", namespace=graph.namespace, context=context)
    executor = rclpy.executors.SingleThreadedExecutor(context=context)
    executor.add_node(slow)

    def respond(action, _, response):
        served.append(action)
        response.success = True
        return response

    def take_arm():
        with contextlib.suppress(rclpy.executors.TimeoutException):
            return executor.wait_for_ready_callbacks(timeout_sec=0.05)[0]

    slow.create_service(Trigger, "arm", functools.partial(respond, "arm"))
    graph.node.create_service(Trigger, "stop", functools.partial(respond, "stop"))
    with ThreadPoolExecutor() as pool:

        def post(action):
            return pool.submit(site.request, "POST", f"/api/{action}", site.authorised)

        arming = post("arm")
        while not (serve_arm := take_arm()):  # refused until the viewer has found the service
            arming = post("arm") if arming.done() else arming
        while not served:
            graph.wait_until(post("stop").done)
        serve_arm()
        graph.wait_until(arming.done)
    slow.destroy_node()
    assert served[served.index("arm") :][-1] == "stop"


def test_it_listens_on_loopback_alone_and_shares_no_port(site, graph, find_site):
    import psutil

    graph.start(f"viewer.port={site.port}", nodes=["viewer"])
    second = find_site(graph)
    sockets = psutil.Process(graph.pid("viewer")).net_connections("tcp")
    assert [tuple(item.laddr) for item in sockets] == [("127.0.0.1", second.port)]
    assert second.port != site.port and second.token != site.token
    assert second.request("GET", "/api/setup").content["namespace"] == "/car"


def test_the_machines_name_is_taken_only_when_others_may_watch():
    headers = {"Host": f"{socket.gethostname()}.local:8750"}
    assert Access("127.0.0.1").refusal(headers)
    assert not Access("0.0.0.0").refusal(headers)
    assert Access("0.0.0.0").refusal({"Host": "other.invalid"})


def test_an_empty_host_does_not_mean_every_address():
    with pytest.raises(InputError, match="host is empty"):
        ViewerSettings(host=" ")
