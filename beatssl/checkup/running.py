"""Runs every check, goes on after one that fails, and gathers the results."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import torch

from beatssl.checkup.cases import Case
from beatssl.checkup.checks import (
    PRECISIONS,
    Checks,
    check_labelling,
    matrix_rate,
    reference_step,
)
from beatssl.common import progress
from beatssl.training.loop import best_device, half_precision
from beatssl.version import __version__

Row = dict[str, Any]


@contextlib.contextmanager
def _noting_fault(row: Row) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # what a GPU raises here is what is sought
        row["fault"] = str(error).strip().partition("\n")[0] or type(error).__name__


def _rates(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """Give pretraining's examples a second, for each value that `pretrain.precision` may have."""
    rates: dict[str, dict[str, float]] = defaultdict(dict)
    for name in (*PRECISIONS, "auto", "fastest"):
        means = str(half_precision(name, best_device()) or torch.float32).removeprefix("torch.")
        for row in rows:
            if (row["stage"], row["precision"], row["fault"]) == ("pretrain", means, None):
                rates[row["recipe"]][name] = row["examples_a_second"]
    return rates


def check_machine(cases: Sequence[Case], precisions: Sequence[str]) -> dict[str, Any]:
    """Check each case in each precision. A row's `fault` is None if all was well."""
    on_gpu, rows = best_device().type == "cuda", list[Row]()
    if on_gpu and not torch.cuda.is_bf16_supported(including_emulation=False):
        precisions = [precision for precision in precisions if precision != "bfloat16"]
    matrix = {precision: matrix_rate(precision) for precision in precisions}
    with progress.bar("Checking", len(cases)) as advance:
        for done, case in enumerate(cases, 1):
            reference = reference_step(case)
            for precision in precisions:
                row: Row = {"recipe": case.name, "stage": case.stage, "precision": precision}
                rows.append(row := row | {"fault": None})
                with _noting_fault(row):
                    row |= Checks(case, precision).against(reference)
                    row |= Checks(case, precision).speed()
                    row["share"] = row["flops"] / matrix[precision]
            advance(done, case.name)
    for precision in precisions:
        row = {"recipe": "bundled", "stage": "label, track", "precision": precision, "fault": None}
        rows.append(row)
        with _noting_fault(row):
            check_labelling(precision)
    return {
        "beatssl": __version__,
        "torch": torch.__version__,
        "device": torch.cuda.get_device_name() if on_gpu else "CPU",
        "matrix_flops": matrix,
        "rates": _rates(rows),
        "checks": rows,
    }
