"""Routes: a solver and an H-solve, fitted to one matrix and ready for many right-hand sides."""
