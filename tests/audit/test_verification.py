"""Each kind of tampering, as `mmrm-pipeline verify` reports it."""

import json
import os
import shutil

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives import serialization as formats
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from mmrm_pipeline.audit import signing
from mmrm_pipeline.audit.files import RunError, folder_hashes, sha256
from mmrm_pipeline.audit.log import HEAD, LOG, READABLE, append, read_log
from mmrm_pipeline.cli.main import main
from tests.audit.folders import log_lines, make_run, rewrite_chain
from tests.audit.keys import write_key_pair


@pytest.fixture
def folder(tmp_path):
    """Two runs of five entries each."""
    data, folder = tmp_path / "study/adsl.xpt", tmp_path / "study/out"
    folder.mkdir(parents=True)
    data.write_text("subjects")
    for run in ("one", "two"):
        make_run(folder, run, {"results.csv": run, "tlf/a.rtf": run}, [data])
    return folder


def verify(*arguments):
    result = CliRunner().invoke(main, ["verify", *map(str, arguments)], catch_exceptions=False)
    return result.exit_code, result.output


def test_an_untouched_folder_verifies_and_stays_untouched(folder):
    before = folder_hashes(folder)
    status, output = verify(folder)
    assert status == 0
    assert "10 entries in an unbroken chain" in output
    assert "1 of the 1 inputs" in output
    assert folder_hashes(folder) == before


@pytest.mark.parametrize("name", ["results.csv", "tlf/a.rtf", "archive/one/tlf/a.rtf", READABLE])
def test_a_changed_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes().replace(b"o", b"0"))
    status, output = verify(folder)
    assert status == 1
    assert f"{name} was changed" in output


@pytest.mark.parametrize("name", ["results.csv", "tlf/a.rtf", "archive/one/results.csv", HEAD])
def test_a_missing_file_is_named(folder, name):
    (folder / name).unlink()
    status, output = verify(folder)
    assert status == 1
    assert f"{name} is missing" in output


def replace(number, old, new):
    return lambda lines: [
        *lines[: number - 1],
        lines[number - 1].replace(old, new),
        *lines[number:],
    ]


TAMPERING = {
    "edited": (replace(6, b"planned", b"routine"), "line 6 was edited"),
    "last edited": (replace(10, b"succeeded", b"failed"), "line 10 was edited"),
    "respaced": (replace(2, b'"run":', b'"run": '), "line 2 was edited"),
    "not JSON": (replace(3, b"{", b"\xff"), "line 3 was edited"),
    "another value": (lambda lines: [b"[]\n", *lines[1:]], "line 1 was edited"),
    "removed": (lambda lines: lines[:3] + lines[4:], "line 4 holds entry 5 where entry 4"),
    "first removed": (lambda lines: lines[1:], "line 1 holds entry 2"),
    "repeated": (lambda lines: [*lines, lines[-1]], "line 11 holds entry 10"),
    "reordered": (lambda lines: [lines[0], lines[2], lines[1], *lines[3:]], "line 2 holds entry 3"),
    "last removed": (lambda lines: lines[:-1], "cut short: it has 9 whole lines"),
    "a run removed": (lambda lines: lines[:5], "cut short: it has 5 whole lines"),
    "cut in a line": (lambda lines: [*lines[:-1], lines[-1][:50]], "cut short"),
    "emptied": (lambda lines: [], "cut short: it has 0 whole lines"),
    "text added": (lambda lines: [*lines, b"approved"], "ends in part of a line"),
}


@pytest.mark.parametrize(("alter", "expected"), TAMPERING.values(), ids=TAMPERING)
def test_an_altered_log_is_named_with_its_line(folder, alter, expected):
    (folder / LOG).write_bytes(b"".join(alter(log_lines(folder))))
    status, output = verify(folder)
    assert status == 1
    assert expected in output


@pytest.mark.parametrize(
    ("number", "expected"),
    [(6, "line 7 does not follow from line 6"), (10, "line 10 is not the entry that audit.head")],
)
def test_an_edit_with_a_fresh_hash_of_its_own_breaks_the_chain(folder, number, expected):
    lines, head = log_lines(folder), (folder / HEAD).read_bytes()
    entries = read_log(folder).entries
    (folder / LOG).write_bytes(b"".join(lines[: number - 1]))
    (folder / HEAD).write_text(
        json.dumps({**entries[number - 3], "entries": number - 2, "size": 0})
    )
    append(folder, "two", entries[number - 1]["event"], {"status": "succeeded"})
    (folder / LOG).write_bytes(b"".join(log_lines(folder) + lines[number:]))
    (folder / HEAD).write_bytes(head)
    status, output = verify(folder)
    assert status == 1
    assert expected in output


def test_an_older_head_does_not_hide_a_log_cut_short(folder):
    head = (folder / HEAD).read_bytes()
    make_run(folder, "three", {"results.csv": "three"})
    (folder / LOG).write_bytes(b"".join(log_lines(folder)[:-1]))
    (folder / HEAD).write_bytes(head)
    (folder / READABLE).unlink()
    status, output = verify(folder)
    assert status == 1
    assert "audit.head counts 10 of the 14 lines" in output
    with pytest.raises(RunError, match="is damaged"):
        make_run(folder, "four", {"results.csv": "four"})


def test_the_archive_shows_a_run_that_was_undone_from_a_backup(folder, tmp_path):
    backup = shutil.copytree(folder, tmp_path / "backup")
    make_run(folder, "three", {"results.csv": "three"})
    shutil.copytree(backup, folder, dirs_exist_ok=True)
    status, output = verify(folder)
    assert status == 1
    assert "archive/two shows a later run that audit.jsonl lacks" in output


def test_a_deleted_log_does_not_verify(folder):
    (folder / LOG).unlink()
    assert verify(folder)[0] == 1
    (folder / HEAD).unlink()
    status, output = verify(folder)
    assert status == 1
    assert "has no audit.jsonl" in output


def test_a_changed_input_is_named_even_after_the_study_has_moved(folder, tmp_path):
    moved = shutil.copytree(folder.parent, tmp_path / "moved")
    (moved / "adsl.xpt").write_text("other subjects")
    status, output = verify(moved / "out")
    assert status == 3
    assert f"{moved / 'adsl.xpt'} no longer matches" in output


def test_outputs_verify_without_their_inputs(folder):
    (folder.parent / "adsl.xpt").unlink()
    status, output = verify(folder)
    assert status == 0
    assert "adsl.xpt is missing or unreadable: not checked" in output


def forge_results(folder, entries):
    (folder / "results.csv").write_text("better")
    entries[7]["details"]["outputs"]["results.csv"] = sha256(folder / "results.csv")
    rewrite_chain(folder, entries)


@pytest.fixture
def public_key(folder, tmp_path):
    private, public = write_key_pair(tmp_path / "key")
    signing.sign(folder, "two", signing.load_private_key(private))
    assert verify(folder, "--key", public)[0] == 0
    return public


def test_a_rewritten_chain_breaks_its_signature(folder, public_key):
    forge_results(folder, read_log(folder).entries)
    status, output = verify(folder)
    assert status == 1
    assert "The signature in entry 11 does not match" in output


@pytest.mark.parametrize("signed_again", [False, True])
def test_only_the_public_key_exposes_a_forger_who_drops_the_signature(
    folder, public_key, tmp_path, signed_again
):
    forge_results(folder, read_log(folder).entries[:-1])
    if signed_again:
        signing.sign(folder, "two", signing.load_private_key(write_key_pair(tmp_path / "other")[0]))
    assert verify(folder)[0] == 0
    status, output = verify(folder, "--key", public_key)
    assert status == 1
    assert "The current outputs are not signed by the key SHA256:" in output


def test_a_signature_does_not_cover_a_later_run(folder, public_key):
    make_run(folder, "three", {"results.csv": "three"})
    assert verify(folder, "--key", public_key)[0] == 1


@pytest.mark.parametrize("layout", [formats.PrivateFormat.OpenSSH, formats.PrivateFormat.PKCS8])
def test_a_key_may_have_a_passphrase(tmp_path, monkeypatch, layout):
    key, path = ed25519.Ed25519PrivateKey.generate(), tmp_path / "key"
    protection = formats.BestAvailableEncryption(b"secret")
    path.write_bytes(key.private_bytes(formats.Encoding.PEM, layout, protection))
    for wrong in ("", "guess"):
        monkeypatch.setenv(signing.PASSPHRASE_VARIABLE, wrong)
        with pytest.raises(RunError, match="passphrase is wrong or missing"):
            signing.load_private_key(path)
    monkeypatch.setenv(signing.PASSPHRASE_VARIABLE, "secret")
    assert signing.load_private_key(path).public_key() == key.public_key()
    assert signing.PASSPHRASE_VARIABLE not in os.environ


def test_other_kinds_of_key_are_refused_with_the_way_to_make_one(tmp_path):
    private, public = write_key_pair(tmp_path / "key", ec.generate_private_key(ec.SECP256R1()))
    with pytest.raises(RunError, match=r"not an Ed25519 key\. .*ssh-keygen"):
        signing.load_private_key(private)
    with pytest.raises(RunError, match="not a private key"):
        signing.load_private_key(public)
    with pytest.raises(RunError, match="not an Ed25519 public key"):
        signing.public_key_fingerprint(private)
