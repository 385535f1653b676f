"""Options that commands of several files share."""

from typing import Annotated

from typer import Option

TrustCode = Annotated[
    bool, Option("--trust-code", help="Let the model import the outside code that it names.")
]
