"""`python -m flowsheet` is the `flowsheet` command."""

import sys

from flowsheet.cli import main

if __name__ == "__main__":
    sys.exit(main())
