"""Lets `python -m hems_pv` stand in for the `hems-pv` command."""

import sys

from hems_pv.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
