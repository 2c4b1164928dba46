"""`epi fmt` and `epi lsp`."""
