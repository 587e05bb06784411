"""Runs the application in uvicorn."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from repbid.errors import InputError, SetupError
from repbid.settings import Settings


def serve(settings: Settings, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Serve until the process is told to stop. ``on_ready`` gets the address once requests are taken."""
    try:
        from repbid.server.app import application
    except ModuleNotFoundError as error:
        raise SetupError(
            f'repbid serve needs the package {error.name}. In a clone, run: pip install ".[serve]"'
        ) from error
    listen(application(settings), host, port, on_ready)


def listen(app: Any, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Run an ASGI application. Port 0 is any free one. No request is logged."""
    import uvicorn

    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Change --host or --port."
        ) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        config = uvicorn.Config(
            app,
            log_level="error",
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=10,
        )
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        with suppress(KeyboardInterrupt):  # It comes after a clean stop.
            uvicorn.Server(config).run([listener])
