"""Print to a terminal that may lack Unicode, or to a pipe that may close."""

from __future__ import annotations

import os
import re
import sys
import unicodedata
from typing import TextIO

_PLAIN = {"±": "+-", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "·": "*", "λ": "lambda"}


def say(text: str = "") -> None:
    """Print a result."""
    _write(text, sys.stdout)


def complain(text: str) -> None:
    """Print a warning or an error."""
    _write(text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = re.sub(r"[^\n -~]", lambda match: _spelled(match[0], encoding), text)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # A reader that has seen enough, such as `head`, must not stop the files being written.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _spelled(character: str, encoding: str) -> str:
    """Return the character if the terminal can show it, or else the nearest thing in ASCII."""
    if character.isprintable() and character.encode(encoding, "ignore"):
        return character
    name = unicodedata.name(character, "")
    if character in _PLAIN:
        return _PLAIN[character]
    if name.startswith("GREEK"):
        letter = name.split()[-1].lower()
        return letter.title() if "CAPITAL" in name else letter
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return bare if bare and bare.isprintable() else ascii(character)[1:-1]
