"""``repbid serve`` under wrk, beside the same stack returning a fixed bid; and its memory over time."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple
from urllib.request import urlopen

import psutil
import pyarrow as pa
from deltalake import write_deltalake

from benchmarks.markdown import print_table
from benchmarks.serving_tables import DAY, PRICES, planned, stored, write_days
from repbid.bidding import bid_curves

SEGMENTS, CONNECTIONS = 40, 16

_SETTINGS = f"""logs = {{ path = "unused", segment_by = ["region", "device"] }}
contracts.path = "unused"
output.path = "."
[serve]
date = {DAY}
creatives = "creatives.csv"
refresh_seconds = 2
columns = {{ region = "device.geo.region", device = "device.model" }}
"""

#: It reads the body and answers with constant bytes. It parses nothing.
_FIXED = """
import sys
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route
from repbid.server.run import listen
async def bid(request):
    await request.body()
    return Response(ANSWER, media_type="application/json")
ANSWER = sys.argv[1].encode()
app = Starlette(routes=[Route("/openrtb2/bid", bid, methods=["POST"])])
listen(app, "127.0.0.1", 0, lambda url: print(url, flush=True))
"""

#: Sends the requests in turn, and the notice of every n-th bid. With n = 0 it does not read the answers.
_LOAD = """
local bodies, notices, sent, seen, every = {}, {}, 0, 0, 0
function init(args)
  for line in io.lines(args[1]) do table.insert(bodies, wrk.format("POST", "/openrtb2/bid", nil, line)) end
  every = tonumber(args[2])
  if every == 0 then response = nil end
end
function request()
  sent = sent + 1
  return #notices > 0 and wrk.format("GET", table.remove(notices)) or bodies[sent % #bodies + 1]
end
function response(status, headers, body)
  local path = body:match('/billing/[^"]+')
  seen = seen + (path and 1 or 0)
  if path and seen % every == 0 then table.insert(notices, path) end
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests, summary.duration, latency:percentile(99), e.connect + e.read + e.status + e.timeout)
end
"""


class Server(NamedTuple):
    url: str
    process: psutil.Process


class Round(NamedTuple):
    requests: float
    seconds: float
    cpu_seconds: float
    p99_ms: float


def main(quick: bool = False) -> None:
    """Print both tables."""
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk on PATH.")
    rates(rounds=1 if quick else 7, seconds=1)
    memory(20_000 if quick else 1_000_000)


def rates(rounds: int, seconds: int) -> None:
    """Print each server's rate. Every round loads all in turn, so that a busy machine slows all alike."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        few, many = (stack.enter_context(_repbid(folder / str(n), _rows(n))) for n in (5, 200))
        body = json.dumps(_request(0)).encode()
        answer = next(filter(None, (urlopen(f"{few.url}/openrtb2/bid", body).read() for _ in range(1000))))
        fixed = stack.enter_context(_started("-c", _FIXED, answer.decode()))
        cases = {
            "A fixed bid": (fixed, 0),
            "5 contracts": (few, 0),
            "200 contracts": (many, 0),
            "200 contracts, and a notice for every bid": (many, 1),
        }
        results = [[_load(folder, *case, seconds) for case in cases.values()] for _ in range(rounds)]
    lines = []
    for number, name in enumerate(cases):
        own, peers = [result[number] for result in results], [result[0] for result in results]
        rate = [one.requests / one.cpu_seconds for one in own]
        shares = [mine * peer.cpu_seconds / peer.requests for mine, peer in zip(rate, peers, strict=True)]
        spread = f"{median(shares):.2f} ({min(shares):.2f} to {max(shares):.2f})"
        wall, p99 = median(one.requests / one.seconds for one in own), median(one.p99_ms for one in own)
        lines.append([name, f"{wall:,.0f}", f"{p99:.1f}", f"{median(rate):,.0f}", spread])
    header = [
        "Server",
        "Requests a second",
        "99th percentile, ms",
        "A CPU second",
        "Share of the fixed bid's",
    ]
    print_table("Rate", header, lines)


def memory(requests: int) -> None:
    """Print the resident size as requests, notices and new plans go by."""
    rows, lines, done, plans = _rows(200), [], 0.0, 0
    with tempfile.TemporaryDirectory() as name, _repbid(folder := Path(name), rows) as server:
        while done < requests:
            done += _load(folder, server, 20, 3).requests
            if done >= len(lines) * requests / 5:
                lines.append([f"{done:,.0f}", plans, f"{server.process.memory_info().rss / 1e6:.0f}"])
            plans += 1
            replan = rows.set_column(
                rows.column_names.index("run_id"), "run_id", pa.repeat(str(plans), len(rows))
            )
            write_deltalake(folder / "bid_tables", replan, mode="overwrite")
        time.sleep(3)
        if json.load(urlopen(f"{server.url}/healthz"))["status"] != "ok":
            raise RuntimeError("The server's refreshes failed.")
    print_table("Memory", ["Requests", "Plans replaced", "Resident MB"], lines)


def _rows(contracts: int) -> pa.Table:
    plan, _, supply = planned(SEGMENTS, contracts)
    return stored(plan, bid_curves(plan, PRICES, supply))


def _request(segment: int) -> dict[str, object]:
    """About as much as Prebid Server passes on for one slot."""
    sizes = [{"w": 300, "h": 250}, {"w": 300, "h": 600}]
    geo = {"country": "USA", "region": f"r{segment // 4}", "city": "Somewhere", "type": 2}
    agent = (
        "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36"
    )
    ids = [
        {"source": f"id{n}.example", "uids": [{"id": "0123456789abcdef" * 2, "atype": 1}]} for n in range(2)
    ]
    return {
        "id": "5b0c1f0e-4a4e-4d59-9a56-0c8a3f1e7d21",
        "imp": [
            {"id": "1", "tagid": "/news/top", "secure": 1, "bidfloor": 0.01, "banner": {"format": sizes}}
        ],
        "site": {
            "domain": "news.example",
            "page": "https://news.example/a/story",
            "publisher": {"id": "news"},
        },
        "device": {"ua": agent, "ip": "192.0.2.1", "model": f"d{segment % 4}", "language": "en", "geo": geo},
        "user": {"ext": {"eids": ids}},
        "regs": {"ext": {"gdpr": 0}},
        "source": {"tid": "9d6f1c52-7b1e-4f0a-8c33-2e5d4b6a7f90"},
        "at": 1,
        "tmax": 300,
        "cur": ["USD"],
    }


@contextmanager
def _repbid(folder: Path, rows: pa.Table) -> Iterator[Server]:
    write_days(folder, rows, 1)
    (folder / "repbid.toml").write_text(_SETTINGS)
    ads = (f"{name},1,300x250,<p>{'An ad. ' * 30}</p>\n" for name in rows["contract_id"].unique().to_pylist())
    (folder / "creatives.csv").write_text("contract_id,creative_id,size,markup\n" + "".join(ads))
    with _started("-m", "repbid", "serve", "--config", str(folder / "repbid.toml"), "--port", "0") as server:
        yield server


@contextmanager
def _started(*args: str) -> Iterator[Server]:
    with subprocess.Popen([sys.executable, *args], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(re.findall(r"http\S+", process.stdout.readline())[0], psutil.Process(process.pid))
        finally:
            process.kill()


def _load(folder: Path, server: Server, notice_every: int, seconds: int) -> Round:
    (folder / "load.lua").write_text(_LOAD)
    (folder / "requests").write_text("".join(json.dumps(_request(n)) + "\n" for n in range(SEGMENTS)))
    before = sum(server.process.cpu_times()[:2])
    command = f"wrk -t 1 -c {CONNECTIONS} -d {seconds} -s load.lua {server.url} -- requests {notice_every}"
    said = subprocess.check_output(command.split(), cwd=folder, text=True)
    requests, micros, p99, errors = map(float, said.splitlines()[-1].split())
    if errors:
        raise RuntimeError(said)
    return Round(requests, micros / 1e6, sum(server.process.cpu_times()[:2]) - before, p99 / 1000)


if __name__ == "__main__":
    main("--quick" in sys.argv)
