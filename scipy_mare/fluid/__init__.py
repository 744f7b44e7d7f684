"""Markov-modulated fluid queues."""

from ._queue import FluidQueue

__all__ = ["FluidQueue"]
