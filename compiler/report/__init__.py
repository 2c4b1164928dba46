"""Results to one document tree, and the tree to Markdown, LaTeX or HTML."""
