"""Stationary laws of random walks in the quarter plane."""
