"""Runs independent tasks side by side and gives their results back in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from types import TracebackType
from typing import Self, TypeVar

from epiroam.core.progress import report_progress

Task = TypeVar("Task")
Result = TypeVar("Result")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Executor:
    """A pool of threads. Leaving its `with` block waits for running tasks and drops the rest."""

    def __init__(self, threads: int | None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="epiroam")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self,
        work: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        label: str,
        expected: int,
        size: Callable[[Result], int] = lambda _: 1,
    ) -> Iterator[Result]:
        """Draws tasks only a little ahead of the results taken, which bounds memory.

        Progress is the `size` of the results so far against the `expected` total.
        """
        waiting: deque[Future[Result]] = deque()
        done = 0

        def next_result() -> Result:
            nonlocal done
            result = waiting.popleft().result()
            done += size(result)
            report_progress(label, min(done / max(expected, 1), 0.99))
            return result

        report_progress(label, 0.0)
        for task in tasks:
            waiting.append(self._pool.submit(work, task))
            if len(waiting) > self.threads + 1:
                yield next_result()
        while waiting:
            yield next_result()
        report_progress(label, 1.0)
