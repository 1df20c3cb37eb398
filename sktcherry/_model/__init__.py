"""A structure and its tables: smoothing, probabilities, inference. Arrays only."""
