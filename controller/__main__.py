"""`python -m beamctl.controller` is the `beamctl` command."""

from ._cli import main

main()
