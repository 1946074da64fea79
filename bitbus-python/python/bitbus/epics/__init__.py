"""The program `bitbus-epics`, which serves a running master's points as process variables."""
