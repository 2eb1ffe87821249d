"""Atomic writes: a failure leaves what was there before."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from .errors import DataError

PathLike = str | os.PathLike[str]


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its target, and only then move them all into place."""
    staged: dict[Path, Path] = {}
    try:
        for path, payload in contents.items():
            # Resolving writes through a symbolic link instead of replacing the link.
            target = path.resolve()
            if target.is_dir():
                raise DataError(f"{str(path)!r} is a folder. Give the name of a file.")
            if not target.parent.is_dir():
                raise DataError(f"The folder {str(path.parent)!r} does not exist. Create it first.")
            staged[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with open(staged[target], "xb") as stream:
                stream.write(payload)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, staged[target])
        for target, temporary in staged.items():
            os.replace(temporary, target)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
