"""A running service with its API."""

import contextlib
import json
import urllib.error
import urllib.request

from tests.support.processes import started
from tests.support.servers import free_port, listening
from tests.support.sites import write_site
from tests.support.waiting import wait_for


class Api:
    def __init__(self, folder, port, process):
        self.url, self.process = f"http://127.0.0.1:{port}", process
        self.token = (folder / "site.token").read_text().strip()

    def ask(self, path, method="GET", body=None, headers=None):
        """The status and the text of the answer. The token is sent unless `headers` are given."""
        headers = {"Authorization": f"Bearer {self.token}"} if headers is None else headers
        data = json.dumps(body).encode() if body else None
        request = urllib.request.Request(
            self.url + path, data, {"Content-Type": "application/json"} | headers, method=method
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                request, timeout=60
            ) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def run_id(self):
        """None while a reload has closed the port."""
        try:
            return self.json()["run"]
        except OSError:
            return None

    def alarms(self):
        """As one text. A request that a reload cuts off has none."""
        try:
            return str(self.json()["alarms"])
        except ConnectionResetError:
            return ""

    def json(self, path="/api/status", *more):
        status, text = self.ask(path, *more)
        assert status < 300, text
        return json.loads(text)


@contextlib.contextmanager
def served(folder, speed, port=None, **tables):
    port = port or free_port()
    with started(
        "run", write_site(folder, web={"port": port}, **tables), "--speed", speed
    ) as process:
        wait_for(lambda: listening(port) or process.poll() is not None, 60)
        assert process.poll() is None, process.log_text()
        api = Api(folder, port, process)
        wait_for(lambda: "series" in api.json())
        yield api
