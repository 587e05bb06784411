"""The routes, as an ASGI application."""

import asyncio
import threading
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import orjson
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from repbid.errors import InputError
from repbid.progress import log
from repbid.server.auction import Auctioneer
from repbid.server.counter import NoticeCounter
from repbid.server.monitoring import Monitor
from repbid.server.notices import Notices
from repbid.server.openrtb import MAX_BYTES, BadRequest, parse
from repbid.server.plans import Plans
from repbid.serving.counts import open_counts
from repbid.settings import Settings

#: How long a body may take to arrive, from its first bytes.
BODY_SECONDS = 5

_JSON, _UNCACHED = "application/json", {"cache-control": "no-store"}
_TOO_LARGE = f"The body is over {MAX_BYTES:,} bytes."


def application(settings: Settings) -> Starlette:
    """Load the plans, creatives and counts, and make the application."""
    server = _Server(settings)
    routes = [
        Route("/openrtb2/bid", server.bid, methods=["POST"]),
        Route("/billing/{token}", server.billing, methods=["GET", "POST"]),
        Route("/healthz", server.healthz),
        Route("/metrics", server.metrics),
    ]
    origins = [origin.rstrip("/") for origin in settings.serve.origins]
    cors = Middleware(CORSMiddleware, origins, ["GET", "POST"], ["*"], allow_credentials=True)
    return Starlette(routes=routes, middleware=[cors] if origins else [], lifespan=server.running)


class _Server:
    """The server's parts, and a method for each route."""

    def __init__(self, settings: Settings) -> None:
        serve = settings.serve
        if serve.creatives is None and not serve.placeholder:
            raise InputError(
                "No contract has an ad to show. Set serve.creatives, or serve.placeholder = true."
            )
        self._url = serve.url and serve.url.rstrip("/")
        self._store = open_counts(serve.counts)
        self._plans = Plans(settings, self._store)
        self._notices = Notices(self._store.secret(), serve.notice_seconds)
        self._auctioneer = Auctioneer(settings, self._plans, self._notices)
        self._counter = NoticeCounter(self._store, self._plans, serve)
        self._monitor = Monitor(self._plans, self._auctioneer, self._counter, serve.refresh_seconds)
        for problem in self._monitor.health()["problems"]:
            log.warning(problem)

    @asynccontextmanager
    async def running(self, app: Starlette) -> AsyncIterator[None]:
        stop = threading.Event()
        threading.Thread(target=self._plans.keep_fresh, args=[stop], daemon=True).start()
        counting = asyncio.create_task(self._counter.run())
        try:
            yield
        finally:
            stop.set()
            self._counter.stop()
            await counting
            self._store.close()

    async def bid(self, request: Request) -> Response:
        headers = dict(request.scope["headers"])
        try:
            body = await _body(request, headers)
            started = time.perf_counter()
            asked = parse(body)
        except BadRequest as error:
            self._monitor.refused += 1
            # Closing spares reading the rest of a body that is too large or too slow.
            return PlainTextResponse(str(error), error.status, {"connection": "close"})
        if self._counter.is_fresh:
            url = self._url or f"{request.scope['scheme']}://{_host(request, headers)}"
            answer = self._auctioneer.respond(asked, f"{url}/billing/")
        else:
            self._auctioneer.outcomes["store_down"] += len(asked["imp"])
            answer = None
        self._monitor.seconds.observe(time.perf_counter() - started)
        return (
            Response(status_code=204) if answer is None else Response(orjson.dumps(answer), media_type=_JSON)
        )

    async def billing(self, request: Request) -> Response:
        if request.method == "HEAD":  # A link checker's look is no impression.
            return Response(status_code=405, headers={"allow": "GET, POST"})
        try:
            win = self._notices.win(request.path_params["token"])
        except BadRequest as error:
            self._counter.outcomes["expired" if error.status == 410 else "forged"] += 1
            return PlainTextResponse(str(error), error.status)
        if await self._counter.count(win):
            return Response(status_code=204, headers=_UNCACHED)
        return PlainTextResponse("The notice is not stored yet.", 503, {"retry-after": "5", **_UNCACHED})

    async def healthz(self, request: Request) -> Response:
        health = self._monitor.health()
        return Response(orjson.dumps(health), 503 if health["status"] == "down" else 200, _UNCACHED, _JSON)

    async def metrics(self, request: Request) -> Response:
        return Response(self._monitor.metrics(), media_type=CONTENT_TYPE_LATEST)


def _host(request: Request, headers: dict[bytes, bytes]) -> str:
    return headers[b"host"].decode("latin-1") if b"host" in headers else request.url.netloc


async def _body(request: Request, headers: dict[bytes, bytes]) -> bytes:
    """The body, unpacked. Reading stops once it is over the limit."""
    if int(headers.get(b"content-length", 0)) > MAX_BYTES:
        raise BadRequest(_TOO_LARGE, 413)
    message = await request.receive()
    body = message.get("body", b"")
    if message.get("more_body"):  # Most bodies come whole, and are spared the cost of a timer.
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while message.get("more_body") and len(body) <= MAX_BYTES:
                    message = await request.receive()
                    body += message.get("body", b"")
        except TimeoutError:
            raise BadRequest(f"The body did not arrive within {BODY_SECONDS} seconds.", 408) from None
    if len(body) > MAX_BYTES:
        raise BadRequest(_TOO_LARGE, 413)
    encoding = headers.get(b"content-encoding", b"identity").lower()
    if encoding == b"identity":
        return body
    if encoding != b"gzip":
        raise BadRequest("Send the body plain, or in gzip.", 415)
    try:
        body = zlib.decompressobj(wbits=31).decompress(body, MAX_BYTES + 1)
    except zlib.error:
        raise BadRequest("The body is not in gzip.") from None
    if len(body) > MAX_BYTES:
        raise BadRequest(_TOO_LARGE, 413)
    return body
