"""Maximum-likelihood fitting: a table and a model's `observe:` lines to estimates with intervals."""
