"""Real servers on loopback, in a thread or in a process, and a client for them."""

import http.client
import json
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import tomlkit
import uvicorn
from prometheus_client.parser import text_string_to_metric_families

from repbid.server.app import application
from repbid.serving.counts import open_counts
from repbid.settings import load_settings
from tests.serving.rows import DAY

BOX = {"w": 300, "h": 250}


def configure(folder, logs=None, **serve):
    """A settings file for the tables under ``folder``. A setting that is None is left out."""
    serve = {"date": DAY, "placeholder": True, "columns": {"region": "device.geo.region"}} | serve
    settings = {
        "logs": {"path": "unused", "segment_by": ["region"]} | (logs or {}),
        "contracts": {"path": "unused"},
        "output": {"path": "."},
        "serve": {key: value for key, value in serve.items() if value is not None},
    }
    (folder / "repbid.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    return folder / "repbid.toml"


def request(publisher="news", region="CA", imp=None, **more):
    return {
        "id": "r1",
        "imp": [{"id": "1", "banner": BOX} | (imp or {})],
        "site": {"publisher": {"id": publisher}},
        "device": {"geo": {"region": region}},
    } | more


def totals(counts):
    with closing(open_counts(counts)) as store:
        return store.totals()


def until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return value


class Client:
    def __init__(self, url):
        self.url = url

    def send(self, method, path, body=None, headers=None):
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=20)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            response.body = response.read()
            return response

    def post(self, body, headers=None):
        return self.send(
            "POST", "/openrtb2/bid", body if isinstance(body, bytes) else json.dumps(body), headers
        )

    def bids(self, body):
        response = self.post(body)
        assert response.status in (200, 204), response.body
        return json.loads(response.body)["seatbid"][0]["bid"] if response.status == 200 else []

    def bid(self, *args, **kwargs):
        return next(iter(self.bids(request(*args, **kwargs))), None)

    def winner(self, *args, **kwargs):
        return (self.bid(*args, **kwargs) or {}).get("dealid")

    def notify(self, bid):
        """Send the bid's notice to this server, whichever made the bid."""
        return self.send("GET", urlsplit(bid["burl"]).path).status

    def health(self):
        return json.loads(self.send("GET", "/healthz").body)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.send("GET", "/metrics").body.decode())
        samples = (sample for family in families for sample in family.samples)
        return sum(s.value for s in samples if s.name == f"repbid_{name}" and s.labels == labels)


@contextmanager
def in_thread(config):
    server = uvicorn.Server(uvicorn.Config(application(load_settings(config)), log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client = Client(f"http://127.0.0.1:{listener.getsockname()[1]}")
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield client
        finally:
            server.should_exit = True
            thread.join()


class Process(Client):
    """``repbid serve`` as a user starts it. ``url`` is set by ``ready``."""

    def __init__(self, config, command=(sys.executable, "-m", "repbid")):
        args = [*command, "serve", "--config", config, "--port", "0"]
        self.process = subprocess.Popen(args, stdout=subprocess.PIPE, text=True)

    def ready(self):
        self.url = re.fullmatch(r"Serving at (\S+)\n", self.process.stdout.readline())[1]
        return self

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.communicate()
