"""`beatssl fetch`: from published archives to folders of audio."""

import os
from typing import Annotated

from typer import Argument, Exit, Option

from beatssl.errors import ConfigError

_SOURCES = (
    "fma_small, fma_medium, fma_large, fma_full, fma_metadata, jamendo, jamendo_low, "
    "magnatagatune, or the address of a zip or tar, which may end in #sha256=CHECKSUM."
)


def fetch(
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help=_SOURCES)],
    out: Annotated[str, Option(metavar="FOLDER", help="Gets a folder for each source.")],
    mirror: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A folder or address that holds the corpora's own files."),
    ] = None,
    connections: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=1024, help="Downloads at once. Default: 4, or 16 on a cluster."
        ),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show licences and sizes.")] = False,
) -> None:
    """Download, check and unpack corpora, onto a disk or into a bucket."""
    from rich.filesize import decimal

    from beatssl.common import storage
    from beatssl.common.progress import say
    from beatssl.fetching import fetch as fetching
    from beatssl.fetching.sources import find_source

    found, orders = [find_source(given, mirror) for given in dict.fromkeys(sources)], []
    names = [source.name for source in found]
    for name in (name for name in names if names.count(name) > 1):
        raise ConfigError(f"{name}: two sources have this name; give each its own --out")
    for source in found:
        left = fetching.orders_of(source, out)
        sizes = [archive.size for archive in source.archives]
        say(
            f"{source.name}: {decimal(sum(sizes)) if all(sizes) else 'unknown size'}; "
            f"{len(left)} of {len(sizes)} files to fetch. Licence: {source.licence}."
        )
        orders += left
    if dry_run:
        return
    if orders and os.environ.get("RAY_ADDRESS", "local") not in ("local", ""):
        from beatssl.distributed.fetching import unpacking_on_cluster

        with unpacking_on_cluster(storage.absolute(out)) as work:
            failures = fetching.fetch(orders, out, connections or 16, work)
    else:
        failures = fetching.fetch(orders, out, connections or 4) if orders else []
    for failure in failures:
        say(f"beatssl: {failure}")
    if failures:
        raise Exit(1)
    for source in found:
        print(storage.join(storage.absolute(out), source.name))
