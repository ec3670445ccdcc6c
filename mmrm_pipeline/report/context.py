"""What a report says about the run, beyond the results."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from mmrm_pipeline.plan.schema import ReportOptions, Study


@dataclass(frozen=True)
class Notice:
    """A sentence about the whole run, such as the plan's lock status or a QC outcome."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class ReportContext:
    study: Study
    run_id: str
    time: datetime  # aware of its time zone
    options: ReportOptions = field(default_factory=ReportOptions)
    provenance: tuple[tuple[str, str], ...] = ()  # label and text, in the order shown
    notices: tuple[Notice, ...] = ()

    @property
    def time_text(self) -> str:
        return self.time.astimezone(UTC).strftime("%Y-%m-%d %H:%M UTC")
