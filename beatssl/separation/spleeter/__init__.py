"""Spleeter's 4-stem model (Hennequin et al. 2020), run by the real package in its own Python."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from beatssl.common import storage
from beatssl.errors import ConfigError
from beatssl.separation.base import Separator
from beatssl.separation.child import TIMEOUT
from beatssl.separation.spleeter.checkpoint import find_checkpoint
from beatssl.separation.spleeter.child import SpleeterEngine
from beatssl.separation.spleeter.home import Home


class Spleeter(Separator):
    name: Literal["spleeter"] = "spleeter"
    checkpoint: str | None = Field(default=None, min_length=1)
    """A folder with a 4-stem checkpoint. The default is the one `install-spleeter` fetches."""

    @field_validator("checkpoint")
    @classmethod
    def _local(cls, folder: str | None) -> str | None:
        if folder and storage.is_remote(folder):
            raise ValueError(f"must be a local folder, not '{folder}'")
        return folder and storage.absolute(folder)

    def _locate(self) -> tuple[Path, Path]:
        home = Home.find()
        if not home.is_installed():
            raise ConfigError(
                f"{home.folder}: Spleeter is not installed here; run 'beatssl install-spleeter', "
                "or set BEATSSL_SPLEETER to its folder"
            )
        folder = Path(self.checkpoint) if self.checkpoint else home.checkpoint
        checkpoint = find_checkpoint(folder)
        if checkpoint is None:
            hint = "" if self.checkpoint else "; run 'beatssl install-spleeter' to fetch it"
            raise ConfigError(f"{folder}: the Spleeter checkpoint is missing or empty{hint}")
        return home.python, checkpoint

    def check(self) -> None:
        self._locate()

    def load(self) -> SpleeterEngine:
        return SpleeterEngine(*self._locate(), TIMEOUT)


SEPARATOR = Spleeter
