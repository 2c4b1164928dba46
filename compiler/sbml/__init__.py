"""SBML to `.epi` text (`reading`), and a model to SBML (`writing`)."""
