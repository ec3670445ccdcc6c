"""The log as text for people.

`verify` compares audit.txt with this rendering, so the layout is part of the log's format.
"""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mmrm_pipeline.audit.files import write_whole
from mmrm_pipeline.audit.log import LOG, READABLE, WORK, Entry, read_sound_log, writing

_TITLE = f"Audit trail: the entries of {LOG}, in order. Times are UTC.\n"
# Control characters, line and direction marks, and surrogates.
_BREAKS_LAYOUT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def write_readable(folder: Path) -> None:
    with writing(folder):
        text = "".join(passages(read_sound_log(folder).entries))
        write_whole(folder / READABLE, text, scratch=folder / WORK)


def passages(entries: Sequence[Entry]) -> Iterator[str]:
    """The title, then the text of each entry."""
    yield _TITLE
    run = None
    for entry in entries:
        lines = [""]
        if entry["run"] != run:
            run = entry["run"]
            lines += ["=" * 100, f"Run {_text(run)}", "=" * 100, ""]
        event = _text(entry["event"]).replace("-", " ").capitalize()
        time, user, host = (_text(entry[key]) for key in ("time", "user", "host"))
        lines.append(f"{entry['sequence']}. {event} at {time} by {user} on {host}")
        lines += _outline(entry["details"], "    ")
        lines.append(f"    entry hash: {entry['hash']}")
        yield "\n".join(lines) + "\n"


def _outline(mapping: dict[str, Any], indent: str) -> Iterator[str]:
    """Nested keys and values, leaving out those that are empty."""
    for key, value in mapping.items():
        if value in (None, "", [], {}):
            continue
        label = f"{indent}{_text(key)}:"
        if isinstance(value, dict):
            yield label
            yield from _outline(value, indent + "  ")
        elif isinstance(value, list) and (
            len(_text(value)) > 80 or any(isinstance(item, dict) for item in value)
        ):
            yield label
            for item in value:
                lines = list(_outline(item, "")) if isinstance(item, dict) else [_text(item)]
                for number, line in enumerate(lines):
                    yield f"{indent}  {' ' if number else '-'} {line}"
        else:
            yield f"{label} {_text(value)}"


def _text(value: Any) -> str:
    """One line, so that text from a user cannot pass for an entry."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return _BREAKS_LAYOUT.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
