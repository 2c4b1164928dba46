"""The passes that `build.py` runs over the tree: one for each section of a file, and what they share."""
