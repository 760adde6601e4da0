"""The same as `ctfa train`."""

from ctfa_torch.cli import program

if __name__ == "__main__":
    program("train")
