"""What each of torch's ATen operations does to the scalars of a graph. To add one, add its rule."""

from . import elementwise, indexing, linear_algebra, reductions
from .rules import RULES, Call, each

__all__ = ["RULES", "Call", "each", "elementwise", "indexing", "linear_algebra", "reductions"]
