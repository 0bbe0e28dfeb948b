"""What each portfolio loses in each scenario, as far as the lake has it."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridmend.cases import Study
from gridmend.cases.studies.alternatives.effects import (
    NO_EFFECT,
    Effect,
    Names,
    damaged_in_base,
    effect_of,
    failing,
    touched_lines,
)
from gridmend.cases.studies.alternatives.upgrades import Upgrade
from gridmend.decisions.losses import base_losses, deciding_method, gap_weighted_hours
from gridmend.decisions.variants import Variant
from gridmend.restoration.arrays import Flags, Floats, Ints
from gridmend.storage.decision_schemas import AS_BASE, OUTCOME_COLUMNS
from gridmend.storage.run import Run
from gridmend.storage.schemas import FAILED
from gridmend.storage.variants import read_variants

Portfolio = Sequence[Upgrade]


@dataclass(frozen=True)
class Paired:
    """A portfolio beside the base. Each is by scenario and `OUTCOME_COLUMNS`, and NaN without a plan."""

    base: Floats
    built: Floats
    changed: Flags
    failed: Flags

    @property
    def avoided(self) -> Floats:
        """By scenario and measure. A scenario that is not changed avoids 0, and needs no plan for that."""
        return np.where(self.changed[:, None], self.base - self.built, 0.0)[:, :-1]


class Outcomes:
    def __init__(self, run: Run) -> None:
        self.run, self.study = run, run.study
        self.scenarios = range(run.study.scenarios)
        self._base = _base_outcomes(run)
        self._damaged: dict[range, list[Names]] = {}
        self._failing: dict[tuple[Upgrade, range], list[Names]] = {}
        self._shared_names: dict[Names, Names] = {}
        self._handed_out: set[tuple[int, int]] = set()
        self.refresh()

    def refresh(self) -> None:
        rows = read_variants(self.run).to_pandas()
        self._keys = pd.MultiIndex.from_arrays([rows["scenario"], rows["digest"]])
        # One more row stands for a variant that is not there.
        self._values = np.vstack(
            [rows[list(OUTCOME_COLUMNS)].to_numpy(float), [np.nan] * len(OUTCOME_COLUMNS)]
        )
        self._status = np.append(rows["status"].to_numpy(object), "")

    def paired(self, portfolio: Portfolio, scenarios: range) -> Paired:
        base, (_, digests) = self._base_of(scenarios), self._effects(portfolio, scenarios)
        at = self._rows(scenarios, digests)
        changed = (digests != NO_EFFECT) & (self._status[at] != AS_BASE)
        built = np.where(changed[:, None], self._values[at], base)
        base_failed = self._status[self._rows(scenarios, np.full(len(scenarios), NO_EFFECT))] == FAILED
        base_failed &= np.isnan(base[:, 0])
        return Paired(base, built, changed, changed & ((self._status[at] == FAILED) | base_failed))

    def lacking(self, portfolios: Iterable[Portfolio], scenarios: range) -> list[Variant]:
        """The variants to solve next. None is handed out twice, so a failed one waits for the next resume.

        Beyond the study's own scenarios the base is a variant too, and comes before those that need it.
        """
        base_lost, wanted = self._base_of(scenarios)[:, 0], dict[tuple[int, int], Variant]()
        for portfolio in portfolios:
            effects, digests = self._effects(portfolio, scenarios)
            is_open = np.isin(self._status[self._rows(scenarios, digests)], ["", FAILED])
            for place in np.flatnonzero((digests != NO_EFFECT) & (is_open | np.isnan(base_lost))).tolist():
                scenario = scenarios[place]
                if not np.isnan(base_lost[place]):
                    variant = Variant(scenario, effects[place], float(base_lost[place]))
                    wanted[scenario, int(digests[place])] = variant
                elif scenario not in self.scenarios:
                    wanted[scenario, NO_EFFECT] = Variant(scenario, Effect())
        return [variant for key, variant in wanted.items() if key not in self._handed_out]

    def hand_out(self, variants: Iterable[Variant]) -> None:
        self._handed_out.update((each.scenario, each.effect.digest) for each in variants)

    def _base_of(self, scenarios: range) -> Floats:
        if scenarios == self.scenarios:
            return self._base
        return self._values[self._rows(scenarios, np.full(len(scenarios), NO_EFFECT))]

    def _rows(self, scenarios: range, digests: Ints) -> Ints:
        return self._keys.get_indexer(pd.MultiIndex.from_arrays([np.array(scenarios), digests]))

    def _effects(self, portfolio: Portfolio, scenarios: range) -> tuple[list[Effect], Ints]:
        """By scenario, with their digests."""
        touched = touched_lines(portfolio)
        if touched and scenarios not in self._damaged:
            self._damaged[scenarios] = self._once(damaged_in_base(self.study, k) for k in scenarios)
        for each in portfolio:
            if (each, scenarios) not in self._failing:
                self._failing[each, scenarios] = self._once(failing(self.study, k, each) for k in scenarios)
        hit = (touched & each for each in self._damaged[scenarios]) if touched else [touched] * len(scenarios)
        fates = list(zip(hit, *(self._failing[each, scenarios] for each in portfolio), strict=True))
        effects = {
            fate: effect_of(dict(zip(portfolio, fate[1:], strict=True)), fate[0]) for fate in set(fates)
        }
        digests = {fate: effect.digest for fate, effect in effects.items()}
        return [effects[fate] for fate in fates], np.array([digests[fate] for fate in fates], np.int64)

    def _once(self, sets: Iterable[Names]) -> list[Names]:
        """Equal sets become one object, which keeps a million scenarios small."""
        return [self._shared_names.setdefault(each, each) for each in sets]


def basis_of(study: Study) -> str:
    """Advice holds for these alternatives and this many scenarios. All else is fixed by the run."""
    stated = sorted(each.model_dump_json(exclude_defaults=True) for each in study.alternatives)
    return hashlib.sha256(json.dumps([study.scenarios, stated]).encode()).hexdigest()[:16]


def _base_outcomes(run: Run) -> Floats:
    study, is_deciding = run.study, pc.field("method") == deciding_method(run.study)
    outcomes = np.zeros((study.scenarios, len(OUTCOME_COLUMNS)))
    for rows, losses in base_losses(run):
        np.add.at(outcomes[:, :-1], rows["scenario"].to_numpy(), losses)
    results = run.read("results", ["scenario", "method", "objective", "upper_bound"]).filter(is_deciding)
    outcomes[:, -1] = np.nan
    outcomes[results["scenario"].to_numpy(), -1] = gap_weighted_hours(
        study, results["objective"].to_numpy(), results["upper_bound"].to_numpy()
    )
    outcomes[np.isnan(outcomes[:, -1])] = np.nan
    return outcomes
