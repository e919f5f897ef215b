"""`python -m cutframe`."""

from cutframe._cli.main import main

main()
