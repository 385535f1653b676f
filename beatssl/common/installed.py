"""What this installation has. The one from `track-only/` lacks torch, Ray and a few others."""

import contextlib
import importlib.util
from collections.abc import Iterator

from beatssl.errors import InstallError

_WHOLE = "install all of beatssl with `pip install .` in its checkout"
LEFT_OUT = (
    *("torch", "torchaudio", "ray", "librosa", "numba", "optuna", "pyarrow", "tensorboardX"),
    *("requests", "urllib3"),
)
_ENOUGH_ALONE = ("numba", "pyarrow", "requests", "mlflow", "wandb")


def has(package: str) -> bool:
    """Tell whether a package is installed, without importing it."""
    return importlib.util.find_spec(package) is not None


def _lacking(what: str, package: str) -> InstallError:
    advice = f"run `pip install {package}`" if package in _ENOUGH_ALONE else _WHOLE
    return InstallError(f"{what} needs {package}, which is not installed; {advice}")


def require(what: str, *packages: str) -> None:
    """Raise `InstallError` unless `what`, such as a command, has the packages that it needs."""
    for package in packages:
        if not has(package):
            raise _lacking(what, package)


@contextlib.contextmanager
def explaining_imports(what: str) -> Iterator[None]:
    """Turn a failed import of a package that `track-only/` leaves out into an `InstallError`."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (package := (error.name or "").partition(".")[0]) not in LEFT_OUT:
            raise
        raise _lacking(what, package) from None
