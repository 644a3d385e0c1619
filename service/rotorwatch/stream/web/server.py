"""What the HTTP servers of the service and the follower share."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from rotorwatch.domain.errors import UserError

METRICS_HEADERS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


@asynccontextmanager
async def listening(application: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Yields the port."""
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise UserError(
                f"cannot serve HTTP on {host}:{port} ({error.strerror}); choose another --web-port"
            ) from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def probe_answer(trouble: str | None) -> web.Response:
    """For /healthz and /readyz."""
    return web.Response(status=503 if trouble else 200, text=f"{trouble or 'ok'}\n")
