"""`python -m bms_host` is the `bms` command."""

from .cli import main

main()
