"""Warnings about results that were solved well but may not mean what the user hopes."""

import warnings

from tvtorch.errors import ModelWarning


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)
