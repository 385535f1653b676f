"""The node-hours of a job's stages, and their cost at a user's prices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from beatssl.common.settings import shortened
from beatssl.distributed.nodes import Node
from beatssl.errors import ConfigError
from beatssl.workflow.estimating import Estimate, rounded

KINDS = {"cpu": "CPU nodes", "gpu": "GPU nodes", "head": "the head"}
_MOST_PRICE = 1e9


def parse_prices(texts: Iterable[str]) -> dict[str, float]:
    """Read the price of a node-hour for each kind of node, from texts such as `gpu=4.1`."""
    prices = {}
    for text in texts:
        kind, _, number = (part.strip().lower() for part in text.partition("="))
        try:
            prices[kind] = float(number.strip("$€£"))
        except ValueError:
            prices[kind] = math.nan
        if kind not in KINDS or not 0 <= prices[kind] <= _MOST_PRICE:
            raise ConfigError(
                f"--price {shortened(text)}: give {', '.join(KINDS)}, each with the price of a "
                f"node-hour from 0 to {_MOST_PRICE:,.0f}, as in gpu=4.1"
            )
    return prices


def _kind(node: Node) -> str:
    return "gpu" if node.gpus else "cpu" if node.cpus else "head"


def node_hours(stages: Iterable[Estimate], nodes: Sequence[Node]) -> dict[str, float]:
    """Add up each kind's hours. A stage holds the first node, and only the others that it needs."""
    hours, others = (
        defaultdict[str, float](float),
        sorted(nodes[1:], key=lambda node: bool(node.gpus)),
    )
    for stage in stages:
        held, free = list(nodes[:1]), list(others)
        while sum(node.gpus for node in held) < stage.gpus and free and free[-1].gpus:
            held.append(free.pop())
        while sum(node.cpus for node in held) < stage.cpus and free:
            held.append(free.pop(0))
        for node in held:
            hours[_kind(node)] += (stage.seconds or 0) / 3600
    return dict(hours)


def in_words(hours: Mapping[str, float], prices: Mapping[str, float]) -> tuple[str, str | None]:
    """Word the node-hours and, given prices, their cost."""
    each = ", ".join(f"{rounded(hours[k])} on {name}" for k, name in KINDS.items() if k in hours)
    if not prices:
        return f"{each}; --price gives a cost", None
    cost = sum(price * hours.get(kind, 0) for kind, price in prices.items())
    unpriced = [name for kind, name in KINDS.items() if kind in hours and kind not in prices]
    without = " and ".join([*unpriced, "storage"])
    return each, f"{cost:,.2f} at the given prices, without {without}"
