"""Pieces of work on threads, while the calling thread waits where Ctrl-C can reach it."""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

from epilang.runtime.arguments import whole_number


class _Worker(threading.local):
    stop = ctypes.c_int(0)  # in a worker it is that of its team, which C may read too


this_worker = _Worker()


def heed_stop() -> None:
    """Ends a worker whose results nobody waits for any more."""
    if this_worker.stop:
        raise KeyboardInterrupt


def team_size(threads: Any) -> int:
    """Many more threads than processors would only use up memory."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return processors if threads is None else min(whole_number("threads", threads), 4 * processors)


def share_out(
    work: Callable[[Any], None], pieces: Sequence[Any], threads: int, meanwhile: Callable[[], None] = lambda: None
) -> None:
    """Raises what the earliest piece that raises does, whatever the number of threads."""
    queue, stop, errors = enumerate(pieces), ctypes.c_int(0), dict[int, BaseException]()
    lock = threading.Lock()

    def serve() -> None:
        this_worker.stop = stop
        while not (stop or errors):
            with lock:
                k, piece = next(queue, (-1, None))
            if k < 0:
                return
            try:
                work(piece)
            except BaseException as error:
                errors[k] = error

    team = [threading.Thread(target=serve) for _ in range(min(threads, len(pieces)))]
    try:
        for worker in team:
            worker.start()
        for worker in team:
            while worker.is_alive():
                worker.join(0.1)  # Windows does not interrupt a wait without end
                meanwhile()
    finally:
        stop.value = 1
    if errors:
        raise errors[min(errors)]
