"""`python -m ctfa_torch`: the same as `ctfa`."""

from .cli import program

if __name__ == "__main__":
    program()
