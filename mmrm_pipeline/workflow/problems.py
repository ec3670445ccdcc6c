"""What to say when a step stops: one text for the console, and one for the audit log."""

import traceback

from mmrm_pipeline.audit.files import RunError
from mmrm_pipeline.errors import InputError


def explain(error: Exception, step: str) -> dict[str, str]:
    """Most messages can quote a subject's measurement, so they reach the console only."""
    if isinstance(error, RunError):
        return {"console": str(error), "log": str(error)}
    if isinstance(error, InputError):
        return {"console": str(error), "log": f"The {step} step refused its input."}
    if isinstance(error, OSError) and error.strerror:
        summary = f"The {step} step could not read or write a file: {error.strerror}."
        where = f" The file is {error.filename}." if error.filename else ""
        return {"console": f"{summary}{where} Mend that and run again.", "log": summary}
    summary = f"The {step} step met a fault in mmrm-pipeline itself ({type(error).__name__})."
    return {"console": f"{summary} Please report it.\n{traceback.format_exc()}", "log": summary}
