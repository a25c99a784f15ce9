"""The keys, tokens and bodies that every measurement of one run shares."""

import base64
import json
import socket
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

ROOT = Path(__file__).resolve().parent.parent
ISSUER, AUDIENCE, ROLE = "https://issuer.example", "offers", "offer-viewer"
CALLERS = 1000
# The names of the gateway under test, and of another release that runs beside it.
OURS, BASELINE = "sluicegate", "baseline"
KEPT_COLUMNS = ["offerId", "title", "segment", "state", "category", "priority"]

Json = dict[str, Any]
Figures = dict[str, float]
Subject = TypeVar("Subject")


class BenchError(Exception):
    """A reason why the figures would mean nothing."""


@dataclass(frozen=True)
class Settings:
    binary: str
    seconds: int
    rounds: int
    workloads: list[str]
    baseline: str | None
    body: Path | None


@dataclass(frozen=True)
class Ask:
    """What a request has beside its path and its token."""

    method: str = "GET"
    headers: dict[str, str] = field(default_factory=dict)
    body: str | None = None


PLAIN_GET = Ask()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def offers(count: int) -> list[Json]:
    return [
        {
            "offerId": 100000 + i,
            "title": f"Offer number {i} for the winter season",
            "segment": ["retail", "business", "student"][i % 3],
            "state": "ON",
            "category": "cards",
            "priority": i * 37 % 100,
            "active": i % 5 != 0,
            "margin": round(i * 0.013, 3),
            "owner": {"team": "growth", "email": f"owner{i}@example.com"},
            "tags": ["a", "b"],
        }
        for i in range(count)
    ]


def filtered(rows: list[Json]) -> list[Json]:
    """What a viewer may see: 40% of the rows, and 6 of their 10 columns."""
    return [{name: row[name] for name in KEPT_COLUMNS} for row in rows if row["priority"] < 50 and row["active"]]


def _base64url(raw: bytes) -> str:
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


class Lab:
    def __init__(self, folder: Path, settings: Settings):
        self.folder, self.settings, self.origin_port = folder, settings, free_port()
        folder.chmod(0o755)
        self._key = rsa.generate_private_key(65537, 2048)
        public = self._key.public_key()
        modulus = _base64url(public.public_numbers().n.to_bytes(256, "big"))
        self.jwks = json.dumps({"keys": [{"kty": "RSA", "kid": "k", "alg": "RS256", "n": modulus, "e": "AQAB"}]})
        pem = public.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
        self.public_key_file = self.write("key.pem", pem.decode())
        self.tokens = [self.token(f"user{i}") for i in range(CALLERS)]
        self.forged_token = self.tokens[0].rsplit(".", 1)[0] + "." + self.tokens[1].rsplit(".", 1)[1]
        self.outsider_token = self.token("outsider", role="visitor")
        self.rows = offers(1000)
        for prefix in ("", "/open"):
            self.serve(f"{prefix}/small", self.rows[0])
            self.serve(f"{prefix}/rows", self.rows)

    def token(self, subject: str, role: str = ROLE) -> str:
        claims = {"iss": ISSUER, "aud": AUDIENCE, "sub": subject, "role": role, "exp": int(time.time()) + 7200}
        text = _base64url(b'{"alg":"RS256","kid":"k"}') + "." + _base64url(json.dumps(claims).encode())
        return text + "." + _base64url(self._key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))

    def write(self, name: str, text: str) -> str:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return str(path)

    def serve(self, path: str, body: object) -> int:
        """Has the upstream answer `path` with this JSON. Returns its size."""
        text = compact(body)
        self.write(f"www{path}", text)
        return len(text.encode())

    def present(self, proxies: Iterable[str]) -> list[str]:
        """These proxies, less the baseline if none was given."""
        return [proxy for proxy in proxies if proxy != BASELINE or self.settings.baseline]

    def medians(self, subjects: Iterable[Subject], measure: Callable[[Subject], Figures]) -> dict[Subject, Figures]:
        """Rounds alternate between the subjects, so that a noisy moment does not fall on one of them alone."""
        taken: dict[Subject, list[Figures]] = {subject: [] for subject in subjects}
        for _ in range(self.settings.rounds):
            for subject, rounds in taken.items():
                rounds.append(measure(subject))
        return {
            subject: {name: statistics.median(figures[name] for figures in rounds) for name in rounds[0]}
            for subject, rounds in taken.items()
        }
