"""The server's end of a process that runs `checks.py`. Unlike a thread, one can be stopped when its job is stale."""

import asyncio
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

GRACE = 5.0  # seconds that a stale job may go on, since a new process has to import the compiler again


class Failure(Exception):
    """A job gave no result."""


class Worker:
    def __init__(self) -> None:
        self._queue = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    async def ask(self, job: str, text: str, folder: Path) -> Any:
        """Raises `Failure`."""
        future = self._queue.submit(self._exchange, json.dumps([job, text, str(folder)]).encode() + b"\n")
        try:
            answer = await asyncio.wrap_future(future)
        except asyncio.CancelledError:
            asyncio.get_running_loop().call_later(GRACE, lambda: self._kill() if future.running() else None)
            raise
        if "failure" in answer:
            raise Failure(answer["failure"])
        return answer["result"]

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._kill()
        self._queue.shutdown(cancel_futures=True)

    def _kill(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()

    def _exchange(self, request: bytes) -> Any:
        with suppress(OSError, ValueError):
            with self._lock:
                if not self._closed and (self._process is None or self._process.poll() is not None):
                    # -P keeps Python files in the user's folder from standing in for modules.
                    command = [sys.executable, "-P", "-m", "epilang._editor.checks"]
                    self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            if (process := self._process) and process.stdin and process.stdout:
                process.stdin.write(request)
                process.stdin.flush()
                return json.loads(process.stdout.readline())
        self._kill()
        return {"failure": "the check ended without a result; `epi check` may say why"}
