"""Files that lie at the top of a checkout and inside the package in a wheel."""

from pathlib import Path


def shipped(name: str) -> Path:
    """The path of `config`, `validation` or `requirements.lock`."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_shipped" / name
    return in_wheel if in_wheel.exists() else package.parent / name
