"""The refiner that lets a cluster use all the others, on as many columns as fit one worker: the *core*."""

from .refiner import Context, ProblemRefiner
from .scheduler import Budget, Steps

# A core that leaves columns out needs this many for each row, or it could do little about the others' sums.
CORE_COLUMNS_PER_ROW = 16


class Core(ProblemRefiner):
    """A nested search of one core after another. All workers make it, and all find the same answer."""

    name = "core"
    saved = ("_searches",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.shards is not None
        self._shards = context.shards
        self._searches = 0

    @staticmethod
    def suits(context: Context) -> bool:
        shards, rows = context.shards, context.problem.columns.shape[0]
        return shards is not None and shards.core_width >= CORE_COLUMNS_PER_ROW * rows

    def least_work(self) -> float:
        return 0.0

    def refine(self, budget: Budget) -> Steps:
        self._search_next_core(rounds=1)
        yield

    def repair(self) -> None:
        """Repair labels here. The sweeps repair signs, on a core of the last columns."""
        if not self._problem.has_signs:
            self._search_next_core(rounds=0)

    def _search_next_core(self, *, rounds: int) -> None:
        """Search without a pause, since at each pause the workers would have to compare their clocks.

        Cores are counted from the last columns, which were signed to correct the others.
        """
        n, width = self._problem.columns.shape[1], self._shards.core_width
        last = n - self._searches % (n // width) * width
        self._searches += 1
        search = self._search(self._shards.core(self._best.solution, last - width, last), 1.0)
        search.repair()
        for _ in search.run(until_round=rounds):
            pass
        self._best.offer(search.answer().solution)
