"""Searches that released commits saved open on any processor, and run to their budget."""

import json

import numpy as np
import pytest

from optimizers import Search

from stored_work import observe
from support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::optimizers.SearchWarning")


SAVED_SEARCHES = sorted(FIXTURES.glob("*/*search*.json"))


def run_to_the_end(search):
    request = search.pending or search.ask()
    while request is not None:
        search.tell(observe(request))
        request = search.ask()


def test_each_release_has_saved_searches():
    assert {file.parent.name for file in SAVED_SEARCHES} >= {"eb75267", "048a510"}


@pytest.mark.parametrize("file", SAVED_SEARCHES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_a_released_search_opens_whole_and_runs_to_its_budget(file):
    saved = json.loads(file.read_text())
    search = Search.load(file)
    for batch, stored in zip(search.observations, saved["start"] + saved["told"], strict=True):
        assert batch.points.tolist() == stored["points"]
        assert batch.values.tolist() == stored["values"]
    if saved["pending"]:
        assert search.pending.points.tolist() == saved["pending"]["points"]
        assert list(search.pending.seeds) == saved["pending"]["seeds"]
    run_to_the_end(search)
    assert 0.95 * search.budget < search.replications <= search.budget


@pytest.mark.parametrize("name", ["zoom", "zoom-descent", "cma-es", "srsm-kriging"])
def test_a_search_that_cannot_be_replayed_still_finds_the_minimum(name, tmp_path):
    saved = json.loads((FIXTURES / "048a510" / f"search-{name}.json").read_text())
    # As on another processor, whose last digits differ.
    saved["told"][0]["points"] = np.nextafter(saved["told"][0]["points"], 0).tolist()
    file = tmp_path / "search.json"
    file.write_text(json.dumps(saved))
    search = Search.load(file)
    run_to_the_end(search)
    # A uniform point of the box would be about 0.6 away on each axis.
    assert np.sqrt(np.mean((search.recommend() - 0.1) ** 2)) < 0.15
