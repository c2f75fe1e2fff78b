"""`python -m streamhosd_services` is the `streamhosd` command."""

import sys

from streamhosd_services.cli import main

if __name__ == "__main__":
    sys.exit(main())
