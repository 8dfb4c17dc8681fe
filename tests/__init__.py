"""A package, so that its oracles are found even where another project has installed one named ``tests``."""
