"""The ``harmonic-reg`` command."""

from .command import main

__all__ = ["main"]
