"""Compiling with Numba, and handing data to the machine code."""
