"""Figures from a cube."""
