"""The search with hints: first for the beats, then for their bars."""

from dataclasses import replace

import numpy as np

from beatssl.common.units import Array, Seconds, Times
from beatssl.decoding import flexible
from beatssl.decoding.beats import Beats
from beatssl.decoding.confidence import beat_strengths
from beatssl.decoding.config import DecoderConfig
from beatssl.decoding.groupings import MOST_BEATS, groups_of
from beatssl.decoding.hints import evidence
from beatssl.decoding.hints.given import TAP_ERROR, Hints
from beatssl.decoding.rules.breaks import bridged, find_breaks
from beatssl.decoding.rules.clicks import slow_clicks
from beatssl.decoding.rules.edges import with_exact_ends
from beatssl.decoding.rules.levels import evened
from beatssl.decoding.search.guide import Guide
from beatssl.decoding.search.metre import BarPrior, likeliest_bars
from beatssl.decoding.search.proposals import Search
from beatssl.rhythm import Rhythm

_MOST_GROUPINGS = 4
_GUESSED = 1e-4  # the weight of a grouping that only the hints suggest
_STEADY = 0.025  # the usual change in length from one bar to the next, as a log ratio
_FIRMNESS = 30.0  # by which hints multiply the cost of an odd bar or a change of metre
_OTHER_METRE = -2.0  # nats for each bar of a length that the hints do not show
_VERY_CLEAR = 4.0  # log odds of a downbeat
_BARS = 4  # that show a metre
_MET: Seconds = 2 * TAP_ERROR  # a faint beat is placed this loosely


def hinted_beats(
    beat: Array,
    downbeat: Array | None,
    fps: float,
    config: DecoderConfig,
    duration: Seconds,
    hints: Hints,
) -> Beats:
    """Find beats that include the `hints`, and keep their level, metre and bar phase."""
    search, whole = Search.of(beat, downbeat, fps, config), slice(0, len(beat))
    bonus = evidence.bonus(hints, len(beat), fps)
    if (found := _grouped(search, bonus, config, hints)) is not None:
        return _with_hints(found, hints)
    config = config.without_groupings()
    heard = flexible.find_beats(beat, downbeat, fps, config, duration).times
    band = evidence.band(hints, heard, search, config)
    guided = evidence.impartial(search, heard, hints, config)._replace(guide=Guide(bonus, band))
    spanning = _spanning(config, band, fps)
    found = guided.beats(whole, spanning, slow_clicks(guided, spanning))
    misfit, times = _with_hints(found, hints).misfit, evened(found.times, guided)
    breaks = tuple(find_breaks(times, beat_strengths(times, guided.beat, fps)))
    times = _with_hints(Beats(with_exact_ends(bridged(times, breaks), duration)), hints).times
    if downbeat is None and not hints.positions.any():
        return Beats(times, breaks=breaks, misfit=misfit)
    counted = hinted_positions(times, search, hints, config)
    assert counted.positions is not None
    kept = counted.positions > 0
    misfit = misfit or counted.misfit
    return Beats(times[kept], counted.positions[kept], breaks=breaks, misfit=misfit)


def _spanning(config: DecoderConfig, band: Array, fps: float) -> DecoderConfig:
    """Give the decoder the tempo range of a band, whatever its own is."""
    if not np.isfinite(band).all():
        return config
    slowest, fastest = 60 * fps / band.max(), min(60 * fps / band.min(), 30 * fps)
    return config.model_copy(update={"min_bpm": float(slowest), "max_bpm": float(fastest)})


def _grouped(search: Search, bonus: Array, config: DecoderConfig, hints: Hints) -> Beats | None:
    """Return the beats of a grouping, if one suits the hints and the music best."""
    weights = dict(zip(config.metres, np.exp(config.log_bar_weights).tolist(), strict=True))
    guess = hints.may_add_metres and not (config.groupings or hints.exact_grouping)
    if hints.may_add_metres:
        most, guessed = max(weights.values()), [*hints.groupings()[:_MOST_GROUPINGS], 4]
        offered = dict.fromkeys(guessed, _GUESSED * most) | dict.fromkeys(hints.bars[:1], most)
        weights = {
            metre: weight
            for metre, weight in (offered | weights).items()
            if not hints.bars or len(groups_of(metre)) in hints.bars
        }
        weights = {hints.exact_grouping: 1.0} if hints.exact_grouping else weights
    if not any(isinstance(metre, str) for metre in weights):
        return None
    band = np.tile([[0.0], [np.inf]], len(search.beat))
    if hints.runs:
        gaps = search.fps * np.concatenate([np.diff(run) for run in hints.runs])
        band[0], band[1] = gaps.min() / 1.5 / 1.1, np.median(gaps) * evidence.ROOM
    metres = {"beats_per_bar": (*weights,), "bar_weights": (*weights.values(),)}
    config = _spanning(config.model_copy(update=metres), band, search.fps)
    found = search._replace(guide=Guide(bonus, band)).beats(slice(0, len(search.beat)), config)
    if found.positions is None:
        return None
    bars = np.diff(found.times[found.positions == 1])
    free = len(bars) < 2 or np.median(np.abs(np.diff(np.log(bars)))) > _STEADY
    # Any grouping can be bent to freely timed music, so one that is only a guess must keep time.
    return None if free and guess else found


def _with_hints(found: Beats, hints: Hints) -> Beats:
    """Put the hints in the place of the beats that were found for them, and say if any was not."""
    times, positions = found.times, found.positions
    if not len(times):
        return Beats(hints.times, None if positions is None else np.maximum(hints.positions, 1))
    nearest = hints.nearest(times)
    room = np.gradient(times)[nearest] / 2 if len(times) > 1 else _MET
    missed = np.abs(times[nearest] - hints.times) > np.maximum(room / 3, _MET)
    others = np.ones(len(times), bool)
    others[nearest[np.abs(times[nearest] - hints.times) <= room]] = False
    for passage in hints.passages:
        missed[passage.start + 1 : passage.stop] |= np.diff(nearest[passage]) != 1
        others[slice(*times.searchsorted(hints.times[passage][[0, -1]]))] = False
    merged = np.append(times[others], hints.times)
    order = merged.argsort()
    if positions is not None:
        given = np.where(hints.positions > 0, hints.positions, positions[nearest])
        missed |= given != positions[nearest]
        positions = np.append(positions[others], given)[order]
    misfit = _misfit(hints.times[missed])
    return replace(found, times=merged[order], positions=positions, misfit=misfit)


def _misfit(times: Times) -> str | None:
    if not len(times):
        return None
    return f"no metre fits the hints at {times[0]:.2f} s, so they are kept as given"


def hinted_positions(
    times: Times, search: Search, hints: Hints, config: DecoderConfig, *, stops: bool = True
) -> Beats:
    """Count the beats at `times` in bars that go on from the hints. One in a stop gets 0."""
    config, nearest = config.without_groupings(), hints.nearest(times)
    odds, silent = search.downbeat_odds(times)
    silent &= stops
    silent[nearest] = False
    given, prior = np.zeros(len(times), np.int64), BarPrior.of(config)
    np.maximum.at(given, nearest, hints.positions)
    own = likeliest_bars(odds, silent, prior).positions
    if not (known := np.flatnonzero(given)).size:
        return Beats(times, own)
    near = slice(max(known[0] - MOST_BEATS // 2, 0), known[0] + MOST_BEATS)
    usual = Rhythm(times[near], own[near]).beats_per_bar or 4
    agrees = bool((given == own)[known].all())
    prior = _hinted_prior(prior, hints, usual if agrees else None)
    # Where the network puts the bar line elsewhere, its downbeats speak for the hinted ones too.
    padded, shifts = np.pad(odds, (0, usual), mode="wrap"), {0, *(given - own)[known] % usual}
    evidence = np.max([padded[shift:][: len(odds)] for shift in shifts], axis=0)
    lax = _clear_changes(own, odds) & agrees
    positions = likeliest_bars(evidence, silent, prior, given, lax).positions
    wrong, apart = positions[known] != given[known], np.diff(known)
    # Hints that count on by one are neighbours, or else have a whole bar between them.
    wrong[1:] |= (np.diff(given[known]) == 1) & (apart > 1) & (apart <= given.max())
    misfit = _misfit(times[known][wrong])
    return Beats(times, np.where(given > 0, given, positions), misfit=misfit)


def _clear_changes(own: Array, odds: Array) -> Array:
    """Mark the beats of each bar in which the network's `own` count changes, if that is believed.

    It is if a new metre lasts, or if the downbeats on both sides are very clear. Elsewhere a
    network changes its mind more often than the music does.
    """
    marked, starts = np.zeros(len(own), bool), np.flatnonzero(own == 1)
    lengths = np.diff(starts)
    for bar in 1 + np.flatnonzero(np.diff(lengths)):
        before, after = slice(max(bar - _BARS, 0), bar), slice(bar, bar + _BARS)
        lasts = not np.ptp(lengths[before]) and (lengths[after] == lengths[bar]).sum() == _BARS
        clearness = min(np.median(odds[starts[before]]), np.median(odds[starts[1:][after]]))
        marked[starts[bar] : starts[bar + 1] + 1] |= lasts or clearness > _VERY_CLEAR
    return marked


def _hinted_prior(prior: BarPrior, hints: Hints, heard: int | None) -> BarPrior:
    """Favour the hinted bar lengths, and make every irregularity dearer.

    `heard` is the network's own bar length, if it agrees with the hints. Only then may the metre
    change later. A bar whose end is not given may be longer than it shows.
    """
    lengths = dict(zip(prior.lengths, prior.each_bar, strict=True))
    shown, most = set(hints.bars or filter(None, [hints.open_bar])), int(hints.positions.max())
    if not hints.may_add_metres:
        shown &= set(lengths)
    if shown and heard not in shown:
        others = [n for n in lengths if not hints.bars and n > most]
        lengths = {n: lengths[n] + _OTHER_METRE for n in others} | dict.fromkeys(shown, 0.0)
    elif hints.may_add_metres and max(lengths) < most:
        lengths[most] = 0.0
    free = prior.free or hints.may_add_metres
    return BarPrior((*lengths,), (0.0,) * len(lengths), (*lengths.values(),), free, _FIRMNESS)
