"""The chunks of a sweep on dask.distributed. Its workers need numpy and scipy, and no epilang."""

import logging
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from epilang._extras import extra
from epilang._sweep import task

_PATIENCE = 120  # seconds without any worker


def remotely(
    address: str, job: dict[str, Any], chunks: Iterable[task.Array]
) -> Iterator[tuple[task.Array, dict[int, str]]]:
    """In order, with only a few chunks in flight. The scheduler repeats those of a worker that dies."""
    with extra("cluster", "--scheduler"):
        import cloudpickle
        from distributed import Client, KilledWorker

    cloudpickle.register_pickle_by_value(task)
    logging.getLogger("distributed.client").disabled = True  # it logs tracebacks for what is raised here anyway
    try:
        with Client(address, timeout=20, set_as_default=False) as client:
            pending: deque[Any] = deque()
            for chunk in chunks:
                pending.append(client.submit(task.summarise, job, chunk, 1, pure=False, retries=1))
                while len(pending) > 2 * max(2, sum(client.nthreads().values())):
                    yield _result(client, pending.popleft())
            while pending:
                yield _result(client, pending.popleft())
    except (OSError, KilledWorker, ImportError) as error:
        raise OSError(f"the cluster at {address} failed: {error}") from None
    except CancelledError:
        raise OSError(f"the cluster at {address} failed: the connection to its scheduler was lost") from None


def _result(client: Any, future: Any) -> Any:
    """Left to itself, dask waits for ever when no worker is left."""
    while True:
        try:
            future.exception(timeout=2)
        except TimeoutError:
            if not client.nthreads():
                warnings.warn(f"the cluster has no worker; waiting {_PATIENCE} s for one", stacklevel=1)
                client.wait_for_workers(1, timeout=_PATIENCE)
        else:
            return future.result()
