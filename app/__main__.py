"""Runs the command line as `python -m evmarkets`."""

from evmarkets.cli import main

if __name__ == "__main__":
    main()
