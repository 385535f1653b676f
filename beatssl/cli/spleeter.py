"""`beatssl install-spleeter`: the environment and the weights of the `spleeter` separator."""

from typing import Annotated

from typer import Option


def install_spleeter(
    folder: Annotated[
        str | None,
        Option(metavar="DIR", help="Default: $BEATSSL_SPLEETER, or else the user's cache."),
    ] = None,
    python: Annotated[
        str | None, Option(metavar="PATH", help="A Python 3.8 to 3.11. Default: search for one.")
    ] = None,
    weights: Annotated[bool, Option(help="Fetch the published 4-stem checkpoint.")] = True,
    weights_from: Annotated[
        str | None,
        Option(metavar="PLACE", help="An address or folder with 4stems.tar.gz and checksum.json."),
    ] = None,
) -> None:
    """Install Spleeter in an environment of its own. Safe to repeat."""
    from beatssl.errors import ConfigError
    from beatssl.separation.spleeter.checkpoint import RELEASE, fetch_checkpoint
    from beatssl.separation.spleeter.home import REQUIREMENT, Home
    from beatssl.separation.spleeter.install import install_environment

    if weights_from and not weights:
        raise ConfigError("--weights-from: cannot be used with --no-weights")
    home = Home.find(folder)
    if not home.is_installed():
        print(f"Installing {REQUIREMENT} and TensorFlow, which takes a few minutes.", flush=True)
    created = install_environment(home, python)
    print(f"{home.environment}: {'installed' if created else 'already installed'}", flush=True)
    if weights:
        fetched = fetch_checkpoint(home, weights_from or RELEASE)
        print(f"{home.checkpoint}: {'fetched' if fetched else 'already there'}")
    if folder and home != Home.find():
        print(f"Set BEATSSL_SPLEETER={home.folder} wherever jobs run.")
