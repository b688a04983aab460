"""`python -m gpukrige`."""

from gpukrige.cli.main import program

if __name__ == "__main__":
    program()
