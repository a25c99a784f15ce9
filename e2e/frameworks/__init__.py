"""Real APIs, as their frameworks' manuals build them. Each starts with the rows of `staff.py`."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Self

from harness import Message, free_port, send, wait_for

# Importing a framework takes long on a busy machine.
START_SECONDS = 120


class Api:
    """`django_api` or `fastapi_api` on a free port with a fresh database, until the `with` block ends."""

    def __init__(self, module: str, description_path: str) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.description_path = description_path
        self.log = tempfile.NamedTemporaryFile(prefix=f"{module}-")
        self.folder = tempfile.TemporaryDirectory(prefix=f"{module}-")
        self.database = Path(self.folder.name) / "staff.sqlite3"
        script = Path(__file__).with_name(f"{module}.py")
        command = [sys.executable, str(script), "--port", str(self.port), "--database", str(self.database)]
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=self.log, stderr=self.log)
        try:
            wait_for(lambda: self.process.poll() is not None or self.description(), f"{module} is up", START_SECONDS)
            assert self.process.poll() is None, f"{module} exited"
        except BaseException as error:
            error.add_note(Path(self.log.name).read_text()[-2000:])
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.folder.cleanup()

    def send(self, request: Message) -> Message:
        """Asks the API itself, past any gateway."""
        return send(self.port, request)

    def description(self) -> bytes:
        """The OpenAPI description that the framework writes."""
        return self.send(Message(f"GET {self.description_path}")).body
