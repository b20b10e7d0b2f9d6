"""The tables of a network's operator: the caster and the archive."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from surefix.config.values import (
    Count,
    Expanded,
    File,
    Flag,
    Identifier,
    Listen,
    Place,
    Positive,
    Secret,
    Table,
)
from surefix.ingest.address import Endpoint


class CasterConfig(Table):
    listen: Listen = Endpoint("127.0.0.1", 2101)
    users: dict[str, Secret] = Field(default_factory=dict)
    allow_unauthenticated: Flag = False
    cert_file: File | None = None
    key_file: File | None = None
    nearest: Identifier = "NEAREST"
    max_distance_km: Positive = 100.0
    max_clients: Count = 500
    max_clients_per_user: Count | None = None

    @field_validator("users")
    @classmethod
    def _can_log_in(cls, users: dict[str, Secret]) -> dict[str, Secret]:
        if any(not name or ":" in name for name in users):
            raise ValueError("a user's name cannot be empty or hold a colon")
        if not all(password.get_secret_value() for password in users.values()):
            raise ValueError("a password is empty")
        return users

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (self.listen.is_loopback or self.users or self.allow_unauthenticated):
            raise ValueError(
                f"listen = {self.listen} lets other machines in, and there are no users: set "
                'users = { pilot = "${PILOT_PASSWORD}" }, or say allow_unauthenticated = true'
            )
        if self.users and self.allow_unauthenticated:
            raise ValueError("give users or allow_unauthenticated, not both")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("TLS needs both cert_file and key_file")
        return self


class ArchiveConfig(Table):
    path: Place = Field("rinex", validate_default=True)
    period: Annotated[Literal["hourly", "daily"], Expanded] = "hourly"
    retention_days: Positive = 30.0
    max_mb: Positive | None = None
