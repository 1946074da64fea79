"""Distributed lab control: one master and up to 250 stations on an RS-485 pair or TCP.

A `Station` is a bench with points and commands. A `Master` owns a line, and `connect` reaches one
that runs elsewhere. `bitbus.aio` has both for asyncio.

What fails raises `NeverSent`, `Refused` or `Unknown`. Only the first is safe to repeat.
"""

# For maintainers: each folder's `__init__.py` explains its part, and `src/lib.rs` the native one.
#
#   _master/   Master and its handles, for threads and for asyncio
#   _station/  Station, and the threads that run its functions
#   _safety/   stops the code that a safe state has overtaken
#   _process/  the exit, signals, and output that cannot block

from . import _forks
from ._errors import BadRequest, Cancelled, Error, NeverSent, NoValue, Refused, Unknown
from ._fields import Field
from ._master._group import Group
from ._master._handle import StationHandle
from ._master._history import read_history
from ._master._master import Master, connect
from ._master._subscription import Subscription
from ._native import VERSION as __version__
from ._process._shutdown import close_all
from ._reports import Alarm, Clock, Command, File, Purged, Reading, Record, Status
from ._rules import Limits, Rule
from ._simulation import BusStats, Faults, SimBus
from ._station._peer import Peer
from ._station._point import Point
from ._station._station import Station

__all__ = [
    "Alarm",
    "BadRequest",
    "BusStats",
    "Cancelled",
    "Clock",
    "Command",
    "Error",
    "Faults",
    "Field",
    "File",
    "Group",
    "Limits",
    "Master",
    "NeverSent",
    "NoValue",
    "Peer",
    "Point",
    "Purged",
    "Reading",
    "Record",
    "Refused",
    "Rule",
    "SimBus",
    "Station",
    "StationHandle",
    "Status",
    "Subscription",
    "Unknown",
    "__version__",
    "close_all",
    "connect",
    "read_history",
]

_forks.install()
