"""Many runs into one table.

A `plan` lists the runs, `runner` takes a `measurement` of each and keeps it in the `store`, and
`table` turns the measurements into rows, with rates from `convergence`.
"""
