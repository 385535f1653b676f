"""Fine-tuning on the tracks that `beatssl suggest` picks, beside as many picked at random.

    python benchmarks/suggest.py data/pool data/held_out --model bundled --count 4 16 --draws 5

The pool's own labels stand in for corrected drafts, and `suggest` never sees them. It would pick
the same tracks every time, so each draw offers both sides the same random part of the pool. Tracks
of the pool that are marked val or test are left out. `KEY=VALUE` arguments change the job.
"""

import argparse
import math

from beatssl.errors import AudioError
from beatssl.evaluation.labelled_data import load_labelled_data
from beatssl.evaluation.protocols import Tracks, draw_shots, without
from beatssl.evaluation.scoring import decode_and_score, mean_scores, predict, track_rows
from beatssl.evaluation.sets import load_sets
from beatssl.finetuning.plan import finetune_model
from beatssl.job import make_job
from beatssl.models.model import RhythmModel
from beatssl.pipeline.labelled import load_clip
from beatssl.suggestions.coverage import choose
from beatssl.suggestions.recordings import Recordings
from beatssl.suggestions.survey import Survey, survey
from beatssl.sweeps.results import Row, paired_interval
from beatssl.tracking.tracker import Tracker


def suggested(tracks: Tracks, surveys: dict[str, Survey], count: int) -> Tracks:
    recordings, by_audio = Recordings(), {track.audio: track for track in tracks}
    offered = [surveys[audio] for audio in by_audio if audio in surveys]
    chosen = choose(offered, [], count, lambda found: recordings.add(found.audio))
    return [by_audio[found.audio] for found in chosen]


def scores_of(rows: list[Row]) -> str:
    means = mean_scores(rows)
    return " / ".join(f"{means[name]:.3f}" for name in ("f1", "downbeat_f1") if name in means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pool")
    parser.add_argument("held_out")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--model", default="bundled")
    parser.add_argument("--split", help="of the held-out set; by default test if it has one")
    parser.add_argument("--count", type=int, nargs="+", default=[8], metavar="K")
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--share", type=float, default=0.5, help="of the pool, in each draw")
    arguments = parser.parse_intermixed_args()
    keys = {"from": arguments.model, "labelled": arguments.pool, "out": "unused"}
    job, tracker = make_job(keys, arguments.settings), Tracker.load(arguments.model)
    front_end = job.model_spec().front_end
    held_out = load_sets([arguments.held_out], arguments.split)[0].tracks
    pool = load_labelled_data([arguments.pool], []).pool
    pool = without([track for track in pool if track.split != "val"], held_out)
    offered = math.ceil(arguments.share * len(pool))
    if offered <= max(arguments.count):
        parser.error(f"a draw offers {offered} tracks, which leaves nothing to choose")
    test, surveys = [load_clip(track, front_end) for track in held_out], {}
    for track in pool:
        try:
            (found := survey(tracker, track.audio)).require_worth_labelling()
            surveys[track.audio] = found
        except AudioError as error:
            print(f"{error}; never suggested")

    def tested(model: RhythmModel, draw: int) -> list[Row]:
        scores = decode_and_score(model.spec, predict(model.eval(), test), quick=True)
        return [{"fold": 0, "draw": draw, **row} for row in track_rows(held_out, scores)]

    def tuned(tracks: Tracks, draw: int) -> list[Row]:
        train, seed = [load_clip(track, front_end) for track in tracks], job.seed + draw
        model, _ = finetune_model(job, tracker.model, train, [], None, lambda _: None, seed=seed)
        return tested(model, draw)

    print(f"Beat / downbeat F1 on {len(test)} tracks, with no validation labels.")
    print(f"0 tracks: {scores_of(tested(tracker.model, 0))}", flush=True)
    for count in arguments.count:
        ours, chance = [], []
        for draw in range(arguments.draws):
            tracks = draw_shots(pool, offered, job.seed, draw)  # in random order
            ours.append(tuned(suggested(tracks, surveys, count), draw))
            chance.append(tuned(tracks[:count], draw))
            both = f"suggested {scores_of(ours[-1])}, random {scores_of(chance[-1])}"
            print(f"  {count} of {offered} tracks, draw {draw}: {both}", flush=True)
        ours_all, chance_all = ([row for rows in side for row in rows] for side in (ours, chance))
        lead = paired_interval(ours_all, chance_all, job.seed)
        print(
            f"{count} tracks: suggested {scores_of(ours_all)}, random {scores_of(chance_all)}; "
            "lead {lead:+.3f} (95 % interval {lead_low:+.3f} to {lead_high:+.3f})".format(**lead),
            flush=True,
        )


if __name__ == "__main__":
    main()
