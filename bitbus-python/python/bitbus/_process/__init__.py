"""What a station needs of its process: however Python ends, the bench is made safe first.

Python ends in these steps, and the safe values need handlers and drivers that still work:

1. The main thread leaves the script: at its last line, by `sys.exit`, or by an exception. SIGTERM
   and SIGHUP would end the process on the spot, so `_signals` turns them into `SystemExit`.
2. `threading` runs its exit hooks, and waits for the other threads. One of those hooks shuts down
   all executors, which a driver may use. So ours runs ahead of it, and makes the benches safe: at
   once if the script was cut short, and else when its other threads have ended.
3. `atexit` runs its hooks. Ours is first, and closes all that is still open.
4. Python flushes its streams. If a safe value is not confirmed, `_output` has that flush fail,
   which is the only way left to change the exit code.

A worked case: SIGTERM comes while the main thread is in a long call of C code. Python's own
handler cannot run until that returns, but the listener thread in `_signals` hears of the signal
too. It gives the script a second to end by itself, and then closes the stations. If the call holds
the GIL, not even that thread can run. The native module then says so, and ends the process.

The files:

- `_shutdown`: the list of what is open, and the hooks of steps 2 and 3.
- `_signals`: SIGTERM, SIGHUP and Ctrl-C.
- `_main_thread`: how the script ended, and which threads are still at work.
- `_output`, `_writer`: keep `print` and `logging` from blocking.
- `_logs`: hands the native module's log to `logging`.
- `_descriptors`: finds the ports and locks that a forked child must let go of.
"""
