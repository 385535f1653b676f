import graphlib
import subprocess
import sys

import grimp
import pytest

from beatssl.errors import ConfigError
from beatssl.job import make_job
from beatssl.models.encoders import encoder_class, encoder_names
from tests.pretexts import PLACES


def test_each_folder_is_the_encoder_of_its_name():
    assert {"dilated", "harmonic", "stack", "tempogram", "transformer"} <= set(encoder_names())
    assert [encoder_class(name)().name for name in encoder_names()] == encoder_names()
    with pytest.raises(ConfigError, match="encoder: unknown encoder 'dilatd'.*'dilated'"):
        make_job(PLACES, ["encoder.name=dilatd"])


def test_no_modules_of_models_import_each_other_even_for_types():
    graph = grimp.build_graph("beatssl", cache_dir=None)
    modules = graph.find_descendants("beatssl.models")
    imports = {name: graph.find_modules_directly_imported_by(name) & modules for name in modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == modules


def test_loading_a_job_of_any_recipe_imports_no_torch():
    code = (
        "import sys; from beatssl.job import make_job, recipe_names\n"
        "for name in recipe_names(): make_job({'recipe': name, 'labelled': 'a', 'out': 'b'})\n"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
