"""From codes to a density: the fitting path, EM and mixtures."""
