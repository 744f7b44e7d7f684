"""Compiled loops on plain arrays. They check shapes, and hold no policy.

A block of k vectors of length n is always a C-ordered (k, n) array: one vector a row.
"""
