"""`python -m surefix`."""

from surefix.cli.main import main

if __name__ == "__main__":
    main()
