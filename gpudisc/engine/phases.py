"""The record of what each named phase of a job cost, and what it gained."""

from dataclasses import asdict, dataclass

from .resumable import Resumable, State


@dataclass
class PhaseTotals:
    """The figures of one phase, added up over all the times that it ran."""

    work: float = 0.0
    seconds: float = 0.0
    gain: float = 0.0
    discrepancy: float | None = None


class PhaseLog(Resumable):
    """The totals of each phase. Only outermost phases are recorded, and nested ones count towards them."""

    def __init__(self) -> None:
        self.totals: dict[str, PhaseTotals] = {}
        self.is_within_phase = False
        self._latest: PhaseTotals | None = None
        self._discrepancy: float | None = None

    def state(self) -> State:
        totals = {name: asdict(each) for name, each in self.totals.items()}
        return {"totals": totals, "discrepancy": self._discrepancy}

    def restore(self, state: State) -> None:
        self.totals = {name: PhaseTotals(**each) for name, each in state["totals"].items()}
        self._latest, self._discrepancy = None, state["discrepancy"]

    def add(self, name: str, *, work: float, seconds: float) -> None:
        self._latest = self.totals.setdefault(name, PhaseTotals())
        self._latest.work += work
        self._latest.seconds += seconds

    def note_discrepancy(self, discrepancy: float) -> None:
        """Record the best answer's discrepancy after the latest phase, which is credited with any fall."""
        if self.is_within_phase or self._latest is None:
            return
        if self._discrepancy is not None:
            self._latest.gain += max(self._discrepancy - discrepancy, 0.0)
        self._latest.discrepancy = self._discrepancy = discrepancy

    def note_initial_discrepancy(self, discrepancy: float) -> None:
        """Record the first answer's discrepancy, which a job may measure only once its search is set up."""
        if not self.is_within_phase and self._discrepancy is None:
            self._latest = self.totals.get("initial")
            self.note_discrepancy(discrepancy)

    def note_final_discrepancy(self, discrepancy: float) -> None:
        """Record the discrepancy by the caller's entries. Its last digits may differ, which is no gain."""
        self._discrepancy = None
        self.note_discrepancy(discrepancy)

    def forget_discrepancies(self) -> None:
        """Keep only the work and the time, for a job that has a discrepancy for each of several problems."""
        for totals in self.totals.values():
            totals.gain, totals.discrepancy = 0.0, None

    def rescale(self, factor: float) -> None:
        """Multiply all discrepancies so far, for a job that was solved as a job of another kind."""
        for totals in self.totals.values():
            totals.gain *= factor
            if totals.discrepancy is not None:
                totals.discrepancy *= factor
        if self._discrepancy is not None:
            self._discrepancy *= factor
