"""Stops the Python code that a safe state has overtaken, and goes safe when code fails.

The station in Rust writes the safe values. That is not enough: a test that is resting in
`time.sleep` would wake up and switch its supply on again. Nor can every later write be refused,
since the next test must be able to run. So the package has to tell old code from new code.

The idea: the station counts the safe states that it has begun, and each *activity* (a call of a
handler, a thread, an asyncio task or an executor's work) is stamped with that count when it
begins. An activity whose stamp is behind the count is older than a safe state.

A worked case:

1. The count is 0. The command `cycle` starts thread A, which is stamped 0. A switches the output
   on, which marks it as one that drives outputs, and then rests.
2. The master is lost, so the station writes the safe values. The count is 1.
3. If A rests in `station.sleep`, that raises `Cancelled` at once. If it rests in `time.sleep`,
   its next `output.write(True)` does. `output.write(False)` in its `finally` is always allowed.
4. A catches that and starts thread B. B inherits the old stamp, and is stopped in the same way.
5. A person resets the station and calls `cycle` again. That call arrives at count 1, so it and
   the thread that it starts are stamped 1, and may switch on.

The files:

- `_activity`: what an activity is, and how the running one is found.
- `_cancellation`: the stamps, and the rules that raise `Cancelled`.
- `_spawning`: passes stamps on to new threads, tasks and executors' work.
- `_uncaught`: tells the stations of exceptions that nothing has caught.
"""
