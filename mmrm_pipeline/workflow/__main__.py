"""`python -m mmrm_pipeline.workflow OUTPUT RUN STEP ...`, which is what each rule calls."""

import os
import sys
from pathlib import Path

from mmrm_pipeline.workflow import console, steps
from mmrm_pipeline.workflow.problems import explain
from mmrm_pipeline.workflow.run_folder import Run

# Sums then run in one order, so that results do not depend on the number of cores.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(output: str, run_id: str, step: str, *numbers: str) -> int:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))  # before anything imports numpy
    run = Run(Path(output), run_id)
    try:
        return 1 if getattr(steps, step)(run, *map(int, numbers)) is False else 0
    except Exception as error:
        problem = explain(error, step, run.output)
        try:
            run.save("-".join(("problem", step, *numbers)), problem)
        except OSError:
            console.say(problem["console"])
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
