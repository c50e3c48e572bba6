"""`python -m propabs`: the `propabs` command."""

from propabs.cli import main

if __name__ == "__main__":
    main()
