"""CSV files to labels, vectors, matrices and series."""
