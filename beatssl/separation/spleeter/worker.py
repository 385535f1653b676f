"""The script that Spleeter's own interpreter runs: `worker.py CHECKPOINT`.

It must run on Python 3.8, where beatssl cannot be imported, so it loads `serving.py` by its path.
"""

from __future__ import annotations

import os
import runpy
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from beatssl.separation.serving import Model

main = runpy.run_path(str(Path(__file__).parents[1] / "serving.py"))["main"]


def load_model(checkpoint: str) -> Model:
    """Build, once, the graph that `spleeter.separator.Separator` builds at every call."""
    import tensorflow as tf
    from spleeter.model import EstimatorSpecBuilder
    from spleeter.utils.configuration import load_configuration

    tf.compat.v1.disable_eager_execution()
    tf.train.load_checkpoint(checkpoint)  # a damaged index fails before the graph is built
    waveform = tf.compat.v1.placeholder(tf.float32, (None, 2))
    builder = EstimatorSpecBuilder({"waveform": waveform}, load_configuration("spleeter:4stems"))
    drums = builder.outputs["drums"]
    # Ray sets this variable to an actor's share of the CPUs. Zero means all of them.
    share = os.environ.get("OMP_NUM_THREADS", "")
    threads = int(share) if share.isdigit() else 0
    config = tf.compat.v1.ConfigProto(
        intra_op_parallelism_threads=threads, inter_op_parallelism_threads=1
    )
    session = tf.compat.v1.Session(config=config)
    # No initialiser is ever run, so every weight comes from the checkpoint.
    tf.compat.v1.train.Saver().restore(session, checkpoint)
    return lambda samples: session.run(drums, {waveform: samples})


if __name__ == "__main__":
    main(load_model)
