"""Run by Spleeter's interpreter: `spleeter_reference.py FOLDER`.

The package's own `Separator` separates FOLDER/mixture.npy into FOLDER/drums.npy with random
weights, which are saved as a checkpoint in FOLDER/model.
"""

import functools
import json
import sys
from pathlib import Path

import numpy as np
import tensorflow as tf
from spleeter.separator import Separator, create_estimator
from spleeter.utils.configuration import load_configuration

folder = Path(sys.argv[1])


class SaveRandomWeights(tf.estimator.SessionRunHook):
    def begin(self):
        self.variables = tf.compat.v1.global_variables()
        self.saver = tf.compat.v1.train.Saver()

    def after_create_session(self, session, coord):
        # Spleeter seeds the four networks alike, which would give four equal stems.
        rng = np.random.default_rng(0)
        kernels = [v.initializer for v in self.variables if "kernel" in v.name]
        shapes = {k.inputs[1]: tuple(k.inputs[1].shape) for k in kernels}
        session.run(kernels, {k: 0.03 * rng.standard_normal(s, "f") for k, s in shapes.items()})
        self.saver.save(session, str(folder / "model/model"), write_meta_graph=False)


settings = dict(load_configuration("spleeter:4stems"), model_dir=str(folder / "model"))
(folder / "settings.json").write_text(json.dumps(settings))
(folder / "model").mkdir()  # Spleeter downloads nothing into a folder that exists

separator = Separator(str(folder / "settings.json"), multiprocess=False)
separator.estimator = estimator = create_estimator(settings, MWF=False)
estimator.predict = functools.partial(estimator.predict, hooks=[SaveRandomWeights()])
np.save(folder / "drums.npy", separator.separate(np.load(folder / "mixture.npy").T)["drums"].T)
