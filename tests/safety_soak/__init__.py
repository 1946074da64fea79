"""A seeded soak of a bench's safety, with real processes. docs/reliability.md has the method.

A round is drawn by `plan`, and played by `scenario` with `troubles` on a `bench`. All that happens
goes on a `timeline`, which `record` sums up for the `judge`.
"""
