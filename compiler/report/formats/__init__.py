"""The document tree to text: one class and one template for each format."""
