"""The methods, the choice between them, and the driver that runs them."""

from .choice import METHODS
from .driver import Outcome, solve_problem, zero_outcome

__all__ = ["METHODS", "Outcome", "solve_problem", "zero_outcome"]
