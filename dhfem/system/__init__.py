"""The type of E x' = (J − R) x + f."""
