"""Time steps and their energy ledger. This layer knows no physics."""
