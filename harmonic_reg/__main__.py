"""``python -m harmonic_reg`` is the ``harmonic-reg`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
