"""Fits by maximum likelihood, on plain arrays and in units of the mean."""

from .fits import fit_gaps, fit_law, fit_samples
