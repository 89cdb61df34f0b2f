"""The moments at which a stage changes what is on disk: a rename, a deletion or a commit."""

import sqlite3
import sys
from contextlib import contextmanager

_listeners = []


@contextmanager
def reported_to(listener):
    """Call `listener` just before each such change. Only new SQLite connections are seen."""
    connect = sqlite3.dbapi2.connect

    def traced(database, *arguments, **options):
        connection = connect(database, *arguments, **options)
        if ".partial-" not in str(database):  # a schema in the making counts once, by its rename
            connection.set_trace_callback(lambda statement: statement == "COMMIT" and _report())
        return connection

    sqlite3.dbapi2.connect = traced
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()
        sqlite3.dbapi2.connect = connect


def _report():
    for listener in _listeners:
        listener()


def _audit(event, arguments):
    if event in {"os.rename", "os.remove"} and _listeners:
        name = str(arguments[0])
        if not any(part in name for part in ("__pycache__", ".fingerprints", ".lock")):
            _report()


sys.addaudithook(_audit)
