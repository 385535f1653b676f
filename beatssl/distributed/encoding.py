"""Runs a front end that is a network over labelled tracks, in a pool of actors."""

from collections.abc import Iterable, Iterator, Sequence

from beatssl.corpora import LabelledTrack
from beatssl.distributed.operators import in_pool, unpack
from beatssl.distributed.resources import Capacity, Pools
from beatssl.job import ClusterConfig
from beatssl.models.front_end import FrontEnd
from beatssl.pipeline.labelled import Clip, load_clip

_TRACKS_A_TASK = 4
_MOST_ON_CPUS = 8  # by default, since each holds a copy of a large network


def plan_encoding(config: ClusterConfig, capacity: Capacity) -> tuple[int, float]:
    """Choose the number of actors and each one's GPUs: an actor a GPU, if there are any."""
    capacity = capacity.at_largest(config)
    gpus = 0 if config.use_gpu is False else capacity.gpus
    # Ray hands out the tasks from inside a pool only if its actors are plain.
    usual = max(min(gpus, capacity.cpus - 1), 1) if gpus else min(capacity.spare(0), _MOST_ON_CPUS)
    actors = config.prepare_actors or usual
    share = 100 // -(-actors // gpus) / 100 if gpus else 0.0
    capacity.require("the front end", actors + bool(share), actors * share, str(Pools(actors)))
    return actors, share


def encode_tracks(
    tracks: Sequence[LabelledTrack], front_end: FrontEnd, config: ClusterConfig, capacity: Capacity
) -> Iterator[Clip]:
    """Yield each track with its features, in any order. Each actor loads the network once."""
    actors, gpus = plan_encoding(config, capacity)
    size = min(actors, len(tracks))
    avoid = capacity.at_largest(config).avoided(size + bool(gpus), size * gpus)

    def encode(own: Iterable[LabelledTrack]) -> Iterator[Clip]:
        return (load_clip(track, front_end) for track in own)

    pool = in_pool("Encode", encode, tracks, size, most=_TRACKS_A_TASK, gpus=gpus, avoid=avoid)
    return unpack(pool)
