"""The program `bitbus-epics`, which serves a running master's points as process variables.

It is an ordinary client of the master's API, with an EPICS IOC from softioc inside. Each point
becomes one EPICS record for its value, and with `--writes` another for its set-point. ("Record"
has EPICS's meaning in this folder.)

A worked case, for the point `current` of station 27 and the prefix `LAB:`:

1. At the start it lists the points, and makes the records `LAB:27:current` and `LAB:27:current:SP`.
2. A subscription brings each sample. It is set on the first record with its own time, and with a
   severity from the point's quality and alarms.
3. A client puts 2.5 to the second. The record's `validate` callback writes that to the station,
   and rejects the put if the write fails.
4. The station restarts with one more point. An IOC cannot add a record while it runs, so the
   program executes itself again, and the clients reconnect.

The files:

- `__main__`: the arguments, EPICS's environment and the restart.
- `_bridge`: the loop that follows the master.
- `_records`: one point's records.
- `_names`: what the records are called.
"""
