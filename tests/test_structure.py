"""The rules of docs/architecture.md that the import contracts in pyproject.toml do not cover."""

from graphlib import TopologicalSorter

import grimp

# The package's own __init__ holds only the version, and loads other names on first use.
IMPORTS = grimp.build_graph("bayesrisk", cache_dir=None)


def test_no_import_forms_a_cycle_even_inside_a_function_or_for_a_type():
    needs = {module: IMPORTS.find_modules_directly_imported_by(module) for module in IMPORTS.modules}
    assert len(list(TopologicalSorter(needs).static_order())) > 100


def test_a_model_knows_nothing_of_pricing_files_or_plots():
    models = [name for name in IMPORTS.modules if name.endswith((".model", ".frechet", ".count_times_size"))]
    assert len(models) > 10
    for module in models:
        folders = {name.split(".")[1] for name in IMPORTS.find_upstream_modules(module) if "." in name}
        assert not folders & {"pricing", "io", "charts", "validation"}, module
