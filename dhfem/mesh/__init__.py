"""Shapes, mesh files, and named regions and boundaries."""
