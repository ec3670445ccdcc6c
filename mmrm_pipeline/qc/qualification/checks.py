"""What a check is, and how it ends."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum


class Status(StrEnum):
    """From the worst to the best. Only the first fails a qualification; only the last is a pass."""

    FAILED = "Failed"
    NOT_RUN = "Not run"
    DEVIATION = "Deviation"
    PASSED = "Passed"


def worst(statuses: Iterable[Status]) -> Status:
    """To have checked nothing is to have failed."""
    return min(statuses, key=list(Status).index, default=Status.FAILED)


@dataclass(frozen=True)
class Item:
    """One expected value or behaviour. `actual` is None if it was not computed."""

    name: str
    expected: str
    actual: float | str | None
    status: Status
    tolerance: float | None = None
    note: str = ""

    def sentence(self) -> str:
        actual = f"{self.actual:.12g}" if isinstance(self.actual, float) else self.actual
        note = f" ({self.note})" if self.note else ""
        return f"{self.name}: expected {self.expected}, actual {actual or 'not computed'}{note}"


def exactly(name: str, expected: object, actual: object) -> Item:
    status = Status.PASSED if expected == actual else Status.FAILED
    return Item(name, str(expected), str(actual), status)


def mentions(name: str, words: Sequence[str], message: str) -> Item:
    """A refusal must name its cause."""
    status = Status.PASSED if all(word in message for word in words) else Status.FAILED
    return Item(name, f"A message that names {' and '.join(words)}", message or "None", status)


@dataclass(frozen=True)
class Check:
    """`topics` traces it to requirements. `origin` says where its expected values come from."""

    name: str
    title: str
    origin: str
    topics: frozenset[str]
    items: Sequence[Item] = ()
    error: str = ""
    skipped: str = ""  # why it could not run

    @property
    def status(self) -> Status:
        if self.error:
            return Status.FAILED
        return Status.NOT_RUN if self.skipped else worst(item.status for item in self.items)


def run_check(
    name: str, title: str, origin: str, topics: Iterable[str], items: Callable[[], Iterable[Item]]
) -> Check:
    """A check that crashes has failed, and the others still run."""
    check = Check(name, title, origin, frozenset(topics))
    try:
        return replace(check, items=list(items()))
    except Exception as error:
        return replace(check, error=f"{type(error).__name__}: {error}")
