"""A station whose handlers are Python functions.

The station itself runs in Rust, on a thread that never takes the GIL. So it cannot call a Python
function. It queues a *job* for the function's instrument instead, and a Python thread fetches it.

A worked case, in which the master writes `current`:

1. Rust checks the range and the interlocks, and puts a job in the supply's `JobQueue`.
2. The supply's worker thread wakes from `queue.wait()`, in which it had no GIL. It acquires the
   supply's lock (see `bitbus._locks`), and takes the most urgent job.
3. The job names a `WriteHandler`, which calls the user's `write=`, and then `read=` to read back.
4. `job.finish(value)` or `job.fail(code, reason)` hands the outcome to Rust, which replies.

If Python is busy meanwhile, the line is still served, and only that job waits.

The files:

- `_declarations`: the half of `Station` that declares points, commands and interlocks.
- `_station`: the other half, which starts and closes it.
- `_point`, `_peer`: the objects that a station hands out.
- `_dispatcher`: gives each declared function a handler and a queue, at the start.
- `_workers`: the threads that empty one instrument's queue.
- `_handlers`: calls a function for a job, and turns its exceptions into outcomes.
- `_coroutines`: runs the functions that are `async def`.
"""
