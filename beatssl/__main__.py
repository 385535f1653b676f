"""`python -m beatssl`."""

from beatssl.cli import main

if __name__ == "__main__":
    main()
