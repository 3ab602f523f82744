"""Stochastic model predictive control: Soudjani and Abate (2015)."""
