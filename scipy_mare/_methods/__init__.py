"""The methods, the choice between them, and the driver that runs them."""

from .choice import METHODS
from .driver import Outcome, solve_problem, zero_outcome
from .shortcut import solve_small

__all__ = ["METHODS", "Outcome", "solve_problem", "solve_small", "zero_outcome"]
