"""Reuse of fits. A fit is known by its content, and trusted only as far as the log vouches."""

from collections.abc import Sequence

from mmrm_pipeline.audit import history
from mmrm_pipeline.audit.files import folder_hashes
from mmrm_pipeline.audit.log import Entry
from mmrm_pipeline.audit.software import digest_of, software
from mmrm_pipeline.workflow.run_folder import Run


def fit_key(analysis_set_sha256: str) -> str:
    """The stored analysis set holds the resolved analysis as well as its data."""
    return digest_of([analysis_set_sha256, software()])


def stored_fit(run: Run, key: str, entries: Sequence[Entry]) -> Entry | None:
    """The entry of the fit with this key, if its files are still as that entry lists them."""
    found = [one for one in history.events(entries, "fitted") if one["details"]["key"] == key]
    intact = found and found[-1]["details"]["files"] == folder_hashes(run.fits / key)
    return found[-1] if intact else None
