"""A model to its rest states and their stability, in symbols and at given values."""
