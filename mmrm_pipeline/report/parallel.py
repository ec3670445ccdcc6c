"""Running independent pieces of a report in several processes."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import parent_process
from threading import Thread
from typing import TypeVar

T = TypeVar("T")


def _end_with_parent() -> None:
    """Otherwise the workers of a killed run would wait for ever, or write into the next run."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def run_tasks(tasks: Sequence[Callable[[], T]], workers: int) -> list[T]:
    """The result of each task, in order."""
    workers = min(workers, len(tasks))
    if workers <= 1:
        return [task() for task in tasks]
    with ProcessPoolExecutor(workers, initializer=_end_with_parent) as pool:
        return [future.result() for future in [pool.submit(task) for task in tasks]]
