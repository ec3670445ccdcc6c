"""The software environment of every rule."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def same_environment(workflow: Any) -> Callable[[object], str | None]:
    """For `conda:`. Jobs use the environment that Snakemake runs in, whose versions are logged."""

    def environment(wildcards: object) -> str | None:
        methods = {method.name for method in workflow.deployment_settings.deployment_method}
        is_conda = Path(sys.prefix, "conda-meta").is_dir()
        return sys.prefix if is_conda and "CONDA" in methods else None

    return environment
