"""The same as `ctfa solve`."""

from ctfa_torch.cli import program

if __name__ == "__main__":
    program("solve")
