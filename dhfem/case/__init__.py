"""TOML into a validated, immutable description of a run. This layer loads no DOLFINx."""
