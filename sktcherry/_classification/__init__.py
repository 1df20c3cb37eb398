"""From codes and a target to a classifier: selection and discriminative tables."""
