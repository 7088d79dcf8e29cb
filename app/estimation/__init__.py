"""Bayesian logistic regressions that learn how each planner answers."""
