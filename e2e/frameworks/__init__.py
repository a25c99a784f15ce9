"""Real APIs, as their frameworks' manuals build them. Each starts with the rows of `staff.py`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Message, Program, free_port, send

# Importing a framework takes long on a busy machine.
START_SECONDS = 120


class Api(Program):
    """`django_api` or `fastapi_api` on a free port with a fresh database, until the `with` block ends."""

    def __init__(self, module: str, description_path: str) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.description_path = description_path
        self.folder = tempfile.TemporaryDirectory(prefix=f"{module}-")
        self.database = Path(self.folder.name) / "staff.sqlite3"
        script = Path(__file__).with_name(f"{module}.py")
        command = [sys.executable, str(script), "--port", str(self.port), "--database", str(self.database)]
        super().__init__(module, command, self.description, START_SECONDS, stdout=subprocess.DEVNULL)

    def close(self) -> None:
        super().close()
        self.folder.cleanup()

    def send(self, request: Message) -> Message:
        """Asks the API itself, past any gateway."""
        return send(self.port, request)

    def description(self) -> bytes:
        """The OpenAPI description that the framework writes."""
        return self.send(Message(f"GET {self.description_path}")).body
