"""Wires one case into one run."""
