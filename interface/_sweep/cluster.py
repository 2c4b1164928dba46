"""The chunks of a sweep on dask.distributed. Its workers need numpy and scipy, and no epilang."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from epilang._extras import extra
from epilang._sweep import task


def remotely(
    address: str, job: dict[str, Any], chunks: Iterable[task.Array]
) -> Iterator[tuple[task.Array, dict[int, str]]]:
    """In order, with only a few chunks in flight. The scheduler repeats those of a worker that dies."""
    with extra("cluster", "--scheduler"):
        import cloudpickle
        from distributed import Client, KilledWorker

    cloudpickle.register_pickle_by_value(task)
    try:
        with Client(address, timeout=20, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            pending: deque[Any] = deque()
            for chunk in chunks:
                pending.append(client.submit(task.summarise, job, chunk, 1, pure=False, retries=1))
                while len(pending) > 2 * max(2, sum(client.nthreads().values())):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    except (OSError, KilledWorker) as error:
        raise OSError(f"the cluster at {address} failed: {error}") from None
