"""`python -m meshmend` is the `meshmend` command."""

from meshmend.emulator.cli.app import main

if __name__ == "__main__":
    main()
