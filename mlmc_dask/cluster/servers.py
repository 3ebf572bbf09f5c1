"""The scheduler and the workers that we start ourselves, which listen for Dask's protocol alone.

Dask's own also open a port for HTTP, even with no dashboard, and it asks for no keys.
"""

from typing import Any

import distributed

CLOSING_SECONDS = 0.8
"""A local worker holds nothing of value, so one that is slow to close is killed."""


class _WithoutHttp:
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        pass


class Scheduler(_WithoutHttp, distributed.Scheduler):
    pass


class Worker(_WithoutHttp, distributed.Worker):
    pass


class Nanny(distributed.Nanny):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, worker_class=Worker, **options)

    async def close(self, timeout: float = CLOSING_SECONDS, **options: Any) -> Any:
        return await super().close(timeout=min(timeout, CLOSING_SECONDS), **options)
