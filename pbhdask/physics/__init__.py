"""Formulas on plain arrays, in Msun, pc and Myr."""
