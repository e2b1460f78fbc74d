"""Run exported text on the rows of a frame. A missing result is NaN."""

import contextlib
import sqlite3

import numpy as np
import pytest


def in_python(source, frame):
    names = {}
    exec(source, names)
    return np.array([names["predict"](row) for row in frame.to_dict("records")])


def in_sqlite(expression, frame):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        frame.to_sql("scored", connection, index=False)
        rows = connection.execute(f"SELECT {expression} FROM scored").fetchall()
    return np.array(rows, float)[:, 0]


def in_duckdb(expression, frame):
    duckdb = pytest.importorskip("duckdb")

    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.register("scored", frame)
        rows = connection.execute(f"SELECT {expression} FROM scored").fetchall()
    return np.array(rows, float)[:, 0]


RUNNERS = {"python": in_python, "sql": in_sqlite}
