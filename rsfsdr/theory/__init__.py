"""Bounds, MSE formulas and threshold prediction."""
