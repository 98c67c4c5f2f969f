"""`python -m pbhdask`."""

from pbhdask.cli.main import main

main()
