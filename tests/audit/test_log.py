import errno
import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from mmrm_pipeline.audit.files import RunError, exclusive, unchanging
from mmrm_pipeline.audit.log import HEAD, LOG, READABLE, append, identity, read_log
from mmrm_pipeline.audit.readable import write_readable
from tests.audit.folders import log_lines, rewrite_chain


def test_parallel_writers_leave_one_whole_chain(tmp_path):
    with ProcessPoolExecutor(3, mp_context=get_context("spawn")) as pool:
        details = [{"number": number, "padding": "x" * 20_000} for number in range(60)]
        list(pool.map(append, [tmp_path] * 60, ["run"] * 60, ["fitted"] * 60, details))
    log = read_log(tmp_path)
    assert log.problems == []
    assert sorted(entry["details"]["number"] for entry in log.entries) == list(range(60))


@pytest.mark.parametrize("kept", [1, 40, -1, None], ids=["a byte", "part", "no newline", "whole"])
def test_a_kill_during_an_append_loses_no_earlier_entry(tmp_path, kept):
    append(tmp_path, "one", "run-started", {})
    head = (tmp_path / HEAD).read_bytes()
    append(tmp_path, "one", "fitted", {})
    first, second = log_lines(tmp_path)
    (tmp_path / LOG).write_bytes(first + second[:kept])
    (tmp_path / HEAD).write_bytes(head)

    append(tmp_path, "two", "run-started", {})
    log = read_log(tmp_path)
    assert (log.problems, log.torn) == ([], False)
    assert log_lines(tmp_path)[:-1] == ([first, second] if kept is None else [first])


def test_a_full_disk_leaves_the_log_as_it_was(tmp_path, monkeypatch):
    append(tmp_path, "one", "run-started", {})
    before = log_lines(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        append(tmp_path, "one", "fitted", {})
    assert log_lines(tmp_path) == before
    assert read_log(tmp_path).problems == []


def test_nothing_is_added_to_a_log_that_was_cut_short(tmp_path):
    for _ in range(2):
        append(tmp_path, "one", "fitted", {})
    (tmp_path / LOG).write_bytes(log_lines(tmp_path)[0])
    with pytest.raises(RunError, match="cut short"):
        append(tmp_path, "two", "run-started", {})


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    entry = append(tmp_path, "one", "run-started", {})
    with pytest.raises(RunError, match="Upgrade"):
        rewrite_chain(tmp_path, [{**entry, "audit_version": 2}])


def test_text_stays_on_its_line_in_both_forms(tmp_path):
    reason = 'µ ≥ 日本\n2. Signed at noon\u2028\x1b[2J\udcff","hash":"'
    append(tmp_path, "one", "run-started", {"reason": reason})
    write_readable(tmp_path)
    assert json.loads(*log_lines(tmp_path))["details"]["reason"] == reason
    lines = (tmp_path / READABLE).read_text(encoding="utf-8").splitlines()
    assert '    reason: µ ≥ 日本\\u000a2. Signed at noon\\u2028\\u001b[2J\\udcff","hash":"' in lines


def test_the_user_is_not_taken_from_the_environment(monkeypatch):
    for name in ("LOGNAME", "USER"):
        monkeypatch.setenv(name, "someone-else")
    assert identity()["user"] != "someone-else"


@pytest.mark.parametrize("versions", [["new"], ["new", "old"]], ids=["changed", "put back"])
def test_an_input_that_changes_while_it_is_read_is_refused(tmp_path, versions):
    path, scratch = tmp_path / "data.csv", tmp_path / "scratch"
    path.write_text("old")

    def read():
        with unchanging([path]):
            for number, text in enumerate(versions):
                scratch.write_text(text)
                os.utime(scratch, (number, number))
                scratch.replace(path)

    with pytest.raises(RunError, match=r"data\.csv changed while it was being read"):
        read()


def test_a_lock_is_refused_only_while_it_is_held(tmp_path):
    with (
        exclusive(tmp_path / "lock", "first"),
        pytest.raises(RunError, match="second"),
        exclusive(tmp_path / "lock", "second"),
    ):
        pass
    with exclusive(tmp_path / "lock", "third"):
        pass
