"""A study opens with which optimizers did best, and names no winner in a tie."""

import numpy as np
import pandas as pd
import pytest

import degrade_env as de
from degrade_env.reports.studies import headline
from degrade_env.studies.leaders import leaders_of
from degrade_env.studies.ranks import mean_ranks


def study_of(stderr=0.0, **regrets):
    """A study of one system, from each optimizer's regrets. It has only runs and ranks."""
    rows = [
        ("system", name, repeat, regret, stderr)
        for name, by_repeat in regrets.items()
        for repeat, regret in enumerate(by_repeat)
    ]
    runs = pd.DataFrame(rows, columns=["system", "optimizer", "repeat", "regret", "regret_stderr"])
    unused = dict.fromkeys(["summary", "differences", "curves", "best"], pd.DataFrame())
    return de.Study(runs=runs, ranks=mean_ranks(runs), settings={}, **unused)


GOOD = [0.01, 0.03, 0.02, 0.05, 0.01]
POOR = [1, 30, 2, 0.8, 4]


@pytest.mark.parametrize(
    ("study", "start"),
    [
        (study_of(b=POOR, a=GOOD), "a did best, and 5 repeats can tell it from b."),
        (study_of(a=GOOD, b=GOOD), "No optimizer is shown to be best: 5 repeats cannot tell"),
        (study_of(a=GOOD[:2], b=POOR[:2]), "No optimizer is shown to be best: 2 repeats"),
        (study_of(a=GOOD, b=POOR, stderr=20), "No optimizer is shown to be best"),
        (study_of(a=GOOD, b=GOOD[::-1], c=POOR), "a and b did best, and 5 repeats cannot tell"),
        (study_of(a=POOR, b=[np.nan] * 5), "a did best"),
        (study_of(a=[np.nan] * 5, b=[np.nan] * 5), "No run gave"),
        (study_of(a=GOOD), "There are no two"),
    ],
)
def test_the_headline_claims_only_what_the_repeats_can_tell(study, start):
    assert headline(study).startswith(start)


@pytest.mark.slow
def test_equal_optimizers_are_seldom_told_apart():
    draws = np.random.default_rng(0).lognormal(0, 1.5, (150, 6, 5))
    studies = (study_of(**dict(zip("abcdef", regrets, strict=True))) for regrets in draws)
    told = np.mean([len(leaders_of(study)) < 6 for study in studies])
    assert told < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 150)


COMMAND = "compare tire --policy system-replacement --budget 200 --repeats 2 --jobs 1"


def test_the_command_leads_with_the_headline_and_the_papers_budget(degrade):
    paragraphs = degrade(f"{COMMAND} --optimizer random --optimizer srsm-rbf").out.split("\n\n")
    assert paragraphs[0].startswith("No optimizer is shown to be best")
    assert "--budget 10300" in paragraphs[1]


def test_the_papers_budget_is_not_mentioned_without_srsm(degrade):
    outcome = degrade(f"{COMMAND} --optimizer random")
    assert "median regret" in outcome.out
    assert "10300" not in outcome.out
