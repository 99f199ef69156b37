import http.client
import json
import re
from types import SimpleNamespace

import pytest


class Site:
    """A running viewer, as a client sees it."""

    def __init__(self, graph):
        pattern = re.compile(r"live view: (http://127\.0\.0\.1:(\d+)/#(\S+))")
        graph.wait_until(lambda: pattern.search(graph.log("viewer")), "the viewer's address")
        self.address, port, self.token = pattern.search(graph.log("viewer")).groups()
        self.graph, self.port = graph, int(port)
        self.authorised = {"Authorization": f"Bearer {self.token}"}

    def request(self, method, path, headers=None, body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        content = json.loads(text) if text.startswith("{") else text
        return SimpleNamespace(status=response.status, headers=response.headers, content=content)


@pytest.fixture
def find_site():
    return Site


@pytest.fixture(scope="module")
def site(ros_domain):
    """A viewer alone in its namespace. The tests play the other nodes."""
    from graph_harness import Graph

    with Graph(ros_domain, "/watched") as graph:
        graph.start("viewer.port=0", nodes=["viewer"])
        yield Site(graph)
