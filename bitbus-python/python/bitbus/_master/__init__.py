"""A master, as a script uses it.

`Master` and its handles are clients of the service's API. That is so whether the service runs in
this process or is reached over HTTP, so both ways have one implementation. Only single reads,
writes and commands in this process go straight to the Rust master, for speed.

The files:

- `_plans`: how one method serves both threads and asyncio. Read this first.
- `_api`: requests to the API.
- `_master`, `_handle`, `_group`: the public classes.
- `_subscription`: the stream of events, as readings and alarms.
- `_history`: stored samples as a DataFrame.
"""
