"""The posterior over a model's sizes and parameters, by tempered sequential Monte Carlo."""
