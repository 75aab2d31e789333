"""Arguments, progress, messages and exit codes.

Each command is a module with `configure(parser)` and `execute(arguments)`.
"""
