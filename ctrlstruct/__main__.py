"""``python -m ctrlstruct``."""

import sys

from ctrlstruct.cli import main

if __name__ == "__main__":
    sys.exit(main())
