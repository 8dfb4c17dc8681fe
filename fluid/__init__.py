"""Markov-modulated fluid queues and Brownian motion."""
