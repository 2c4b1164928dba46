"""The theorems of a report: their verdicts, statements and proofs, written from the checked certificates."""
