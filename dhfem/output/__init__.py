"""ParaView series, tables, checkpoints and pictures."""
