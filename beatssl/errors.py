"""Errors that a user can act on. The command line prints them as one line."""


class BeatsslError(Exception):
    """Is the base of every error that a user can act on.

    The message names the file or setting, and the cause. The command line prints it, and exits
    with `exit_code`.

    >>> try:
    ...     raise ConfigError("job.yaml: no such file")
    ... except BeatsslError as error:
    ...     print(error.exit_code, error)
    2 job.yaml: no such file
    """

    exit_code = 1


class ConfigError(BeatsslError):
    """Raised for a wrong argument, setting or resource plan, or a path that does not exist."""

    exit_code = 2


class InstallError(ConfigError, ImportError):
    """Something needs a package that this installation lacks. The message says what to install."""


class DataError(BeatsslError):
    """Raised for an annotation, metadata file, store or model that cannot be used."""


class LabelError(DataError):
    """Raised for label files that cannot be used. `refused` has `file: line N: cause` for each."""

    def __init__(self, refused: list[str]) -> None:
        super().__init__(refused)
        self.refused = refused

    def __str__(self) -> str:
        setting = "skip_bad_labels=true, or --skip-bad-labels for evaluate,"
        if len(self.refused) == 1:
            return f"{self.refused[0]} ({setting} leaves it out)"
        head = f"{len(self.refused)} labels are refused ({setting} leaves them out):"
        return "\n  ".join([head, *self.refused])


class TrainingError(BeatsslError):
    """Raised when training cannot go on. The last good checkpoint is left in place."""


class StorageError(DataError):
    """Raised when object storage cannot be used.

    It is no fault of the file, so code that leaves a file out on a `DataError` must let it pass.
    """


class AccessError(ConfigError, StorageError):
    """Raised when the bucket, credentials, region or endpoint of object storage are wrong."""


class OutageError(StorageError):
    """Raised when object storage did not answer for as long as we wait for it.

    `path` is what was being read or written, and `detail` is the last failure.

    >>> print(OutageError("s3://music/a.mp3", "timed out"))
    s3://music/a.mp3: storage is unavailable (timed out); try again later
    """

    final = False
    """Whether the job has already used up `cluster.max_failures` on the work that met it."""

    def __init__(self, path: str, detail: str) -> None:
        super().__init__(path, detail)
        self.path = path
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.path}: storage is unavailable ({self.detail}); try again later"


class ClaimError(BeatsslError):
    """Another job is working on this run, or has taken over a run or a store from this one."""


class ClusterError(BeatsslError):
    """Raised when Ray did not start, or failed beyond its own repair. The same command resumes."""


class SeparatorError(BeatsslError):
    """Raised when a separator's network crashed or hung twice on the same audio."""


class AudioError(DataError):
    """Raised for the audio file at `path`, which cannot be used.

    `reason` is a short fixed phrase that rejections are counted by; `detail` is free text.

    >>> print(AudioError("a.wav", "too short", "under 6 s"))
    a.wav: too short (under 6 s)
    """

    def __init__(self, path: str, reason: str, detail: str = "") -> None:
        super().__init__(path, reason, detail)
        self.path = path
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}" + (f" ({self.detail})" if self.detail else "")


class AudioWarning(UserWarning):
    """A file is damaged or cut short, and only what could be read of it was tracked."""


class TempoWarning(UserWarning):
    """Warns that a constant tempo was asked for, but the music does not keep one."""


class HintWarning(UserWarning):
    """Warns that no metre fits the hints, which the result holds all the same."""
