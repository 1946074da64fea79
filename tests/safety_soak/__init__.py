"""A seeded soak of a bench's safety, with real processes. docs/reliability.md has the method.

A *round* is one bench with a real station and a real master, and simulated instruments. The supply
is switched on, two or three *faults* are brought about, and then comes one *cause* for which the
station must switch it off. The judge sees only what the instruments and the notifier were told.

A worked case: `plan` draws "overheating, with a hung load and a stalled log". `scenario` has the
operator start a charge, has `faults` hang the load and stop the terminal, and sets the thermometer
to 90 °C. Each of those goes on the `timeline`, as does the "off" that reaches the supply. `summary`
finds there a duty to switch off, and `judge` checks that it was done in the time of `promises`.

- What is played: `plan`, `scenario`, `faults`.
- What it is played on: `bench`, which has `instruments`, `network`, `operators` and `processes`.
  Its station runs from `settings`, as a `station.toml` or through `script`.
- How it is judged: `timeline`, `summary`, `judge`, `promises`, with `clock` and `spans` for time.
"""
