"""`python -m controller` is the `thermofleet` command."""

from controller.cli import main

main()
