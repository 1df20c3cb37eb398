"""From codes to counts and entropies, in batches."""
