"""The rows that both APIs start with, and their command line."""

import argparse
import atexit
import tempfile

COLUMNS = ("id", "tenant", "login", "name", "email", "salary", "manager_id")

# Another tenant's rows come first, so a page that is filtered after the fact is empty.
ROWS = [
    (1, "globex", "gil", "Gil", "gil@globex.example", 9100, None),
    (2, "globex", "hal", "Hal", "hal@globex.example", 6200, 1),
    (3, "globex", "ivy", "Ivy", "ivy@globex.example", 6300, 1),
    (4, "acme", "bo", "Bo", "bo@acme.example", 8400, None),
    (5, "acme", "ada", "Ada", "ada@acme.example", 7500, 4),
    (6, "acme", "cy", "Cy", "cy@acme.example", 5600, 4),
    (7, "acme", "di", "Di", "di@acme.example", 4700, 1),
]

PAGE_SIZE = 3


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="A staff directory with no access control, on 127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--database", help="a SQLite file to create; a temporary one by default")
    parsed = parser.parse_args()
    if parsed.database is None:
        folder = tempfile.TemporaryDirectory()
        atexit.register(folder.cleanup)
        parsed.database = f"{folder.name}/staff.sqlite3"
    return parsed
