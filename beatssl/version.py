"""The version of the package."""

__version__ = "0.3.0"


def provenance(model: str | None) -> dict[str, str | None]:
    """Give the fields by which a JSON result names this version and the model that made it."""
    return {"beatssl": __version__, "model": model}
