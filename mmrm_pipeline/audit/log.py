"""The hash-chained log. docs/audit.md specifies the format.

`audit.head` names the last entry, which is what shows a log cut short. An entry is written before
the head that names it, so a kill can leave the log one entry ahead of its head, and no more.
"""

import getpass
import hashlib
import json
import os
import re
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from mmrm_pipeline.audit.files import RunError, write_whole

AUDIT_VERSION = 1
LOG = "audit.jsonl"
HEAD = "audit.head"
READABLE = "audit.txt"
ARCHIVE = "archive"
WORK = ".mmrm-pipeline"

Entry = dict[str, Any]

_LINE = re.compile(rb'(\{.*),"hash":"([0-9a-f]{64})"\}')


@dataclass(frozen=True)
class Head:
    entries: int = 0
    size: int = 0  # of the log, in bytes
    hash: str = "0" * 64


@dataclass(frozen=True)
class Log:
    entries: list[Entry]  # those that could be parsed, sound or not
    problems: list[str]
    end: Head  # of the last whole line
    torn: bool  # an append was interrupted: what follows `end` never became an entry


def identity() -> dict[str, str]:
    """Who, where and when."""
    try:
        import pwd  # unlike getpass, it does not take the environment's word for it

        user = pwd.getpwuid(os.getuid()).pw_name
    except ImportError:
        user = getpass.getuser()
    except KeyError:
        user = f"uid {os.getuid()}"
    time = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {"time": time, "user": user, "host": socket.gethostname()}


def read_log(folder: Path) -> Log:
    """Reads and checks the log. A folder with no log and no head has an empty one."""
    path = folder / LOG
    *lines, tail = (path.read_bytes() if path.exists() else b"").split(b"\n")
    entries: list[Entry] = []
    problems = []
    previous: Entry | None = {"sequence": 0, "hash": Head().hash}
    for number, line in enumerate(lines, start=1):
        entry, intact = _parse(line)
        if entry is None or not intact:
            problems.append(f"{LOG} line {number} was edited: it does not match its hash")
        elif entry["audit_version"] > AUDIT_VERSION:
            raise RunError(
                f"{path} is of format {entry['audit_version']}, and this release reads up to "
                f"{AUDIT_VERSION}. Upgrade mmrm-pipeline."
            )
        else:
            entries.append(entry)
            if previous and entry["sequence"] != previous["sequence"] + 1:
                problems.append(
                    f"{LOG} line {number} holds entry {entry['sequence']} where entry "
                    f"{previous['sequence'] + 1} belongs: lines were removed or reordered"
                )
            elif previous and entry["previous"] != previous["hash"]:
                problems.append(
                    f"{LOG} line {number} does not follow from line {number - 1}: "
                    "one of them was replaced"
                )
        previous = entry

    head = _read_head(folder)
    if head is None:
        if path.exists() or (folder / HEAD).exists():
            problems.append(f"{HEAD} is missing or damaged, so {LOG} may have been cut short")
    elif len(lines) < head.entries:
        problems.append(
            f"{LOG} is cut short: it has {len(lines)} whole lines, and {HEAD} counts {head.entries}"
        )
    elif len(lines) > head.entries + 1:
        problems.append(
            f"{HEAD} counts {head.entries} of the {len(lines)} lines: an older one was put back, "
            f"so {LOG} may have been cut short"
        )
    elif head.entries and not problems and entries[head.entries - 1]["hash"] != head.hash:
        problems.append(f"{LOG} line {head.entries} is not the entry that {HEAD} names")
    size = sum(len(line) + 1 for line in lines)
    end = Head(len(lines), size, entries[-1]["hash"]) if entries else Head()
    return Log(entries, problems, end, torn=bool(tail) and not problems)


def read_sound_log(folder: Path) -> Log:
    """The log, unless it is damaged: adding to it then would make the damage look attested."""
    log = read_log(folder)
    if log.problems:
        raise RunError(
            f"The audit log in {folder} is damaged: {log.problems[0]}. "
            "Restore the folder from a backup, or keep it as it is and use a new output folder."
        )
    return log


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Waits until no other process is changing the log or the outputs. It may be nested."""
    (folder / WORK).mkdir(parents=True, exist_ok=True)
    with FileLock(folder / WORK / "write.lock", is_singleton=True):
        yield


def append(folder: Path, run: str, event: str, details: Mapping[str, Any]) -> Entry:
    with writing(folder):
        end = log_end(folder)
        entry = {
            "audit_version": AUDIT_VERSION,
            "sequence": end.entries + 1,
            **identity(),
            "run": run,
            "event": event,
            "details": details,
            "previous": end.hash,
        }
        body = json.dumps(entry, separators=(",", ":"), allow_nan=False).removesuffix("}")
        digest = hashlib.sha256(body.encode()).hexdigest()
        line = f'{body},"hash":"{digest}"}}\n'.encode()
        try:
            with (folder / LOG).open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                os.truncate(folder / LOG, end.size)
            raise
        _write_head(folder, Head(end.entries + 1, end.size + len(line), digest))
    return {**entry, "hash": digest}


def log_end(folder: Path) -> Head:
    """Where the next entry goes, after mending an interrupted append. Call it while `writing`."""
    head, path = _read_head(folder), folder / LOG
    if head is not None and path.exists() and path.stat().st_size == head.size:
        return head
    log = read_sound_log(folder)
    if log.torn:
        os.truncate(path, log.end.size)
    _write_head(folder, log.end)
    return log.end


def _parse(line: bytes) -> tuple[Entry | None, bool]:
    """A line's entry, and whether the line matches its hash."""
    match = _LINE.fullmatch(line)
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None, False
    shape = {"audit_version": int, "sequence": int, "details": dict} | dict.fromkeys(
        ("time", "user", "host", "run", "event", "previous"), str
    )
    if not match or not all(isinstance(entry.get(key), kind) for key, kind in shape.items()):
        return None, False
    return entry, hashlib.sha256(match[1]).hexdigest() == entry["hash"]


def _read_head(folder: Path) -> Head | None:
    try:
        stored = json.loads((folder / HEAD).read_bytes())
        return Head(int(stored["entries"]), int(stored["size"]), str(stored["hash"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _write_head(folder: Path, head: Head) -> None:
    write_whole(folder / HEAD, json.dumps(asdict(head)) + "\n", scratch=folder / WORK)
