"""What a fit knows of its model: how to bind it to data, and how to save it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, cast

from ..data.histories import Histories
from ..data.observations import Observations
from ..data.partitioned import Observed, Partitioned
from ..data.ratings import Ratings
from ..errors import DataError
from ..estimation.predictors import Data, Formulas, Predictors
from ..estimation.record import Details, Record, Result
from ..estimation.solving import Estimator
from ..kernels.threads import thread_count
from ..storage.fields import Fields
from ..storage.file import check_formulas
from ..storage.records import read_record
from .clock_advice import clock_warnings
from .kind import Kind


class Specification(ABC, Generic[Data]):
    kind: ClassVar[Kind]
    observations: ClassVar[type[Observations]]
    takes_partitions: ClassVar[bool] = False

    @abstractmethod
    def formulas(self, states: int) -> Formulas:
        """The role and the formula of each linear predictor."""

    @abstractmethod
    def pose(self, data: Data, threads: int, known: Predictors | None) -> Estimator:
        """Bind to data. `known` holds an earlier fit's designs, to be used in place of learning new ones."""

    @abstractmethod
    def read_details(self, saved: Fields, record: Record) -> Details:
        """The inverse of `Details.saved`, with checks."""

    def pose_partitions(self, data: Partitioned, threads: int, known: Predictors | None) -> Estimator:
        """For a model that `takes_partitions`."""
        raise NotImplementedError

    @property
    def group(self) -> Hashable | None:
        """The column whose groups of rows are the independent units, if rows are not."""
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        return {argument.name: getattr(self, argument.name) for argument in self.kind.arguments}

    def as_estimated(self, states: int, stages: Sequence[object]) -> Formulas:
        """The formulas of a fit that lists these stages, for a model whose data may make some needless."""
        return self.formulas(states)

    def as_fitted(self, details: Details) -> Self:
        """This model, held to the choices that it made for itself in one fit."""
        return self

    def accepted(self, data: Observed) -> Observed:
        """The observations as this model takes them: a model of ratings takes the pairs of histories."""
        if isinstance(data, Partitioned) and not self.takes_partitions:
            raise DataError(f"{type(self).__name__} needs its rows in memory. Call .compute() on the Dask table first.")
        kind = data.kind if isinstance(data, Partitioned) else type(data)
        if issubclass(kind, Histories) and self.observations is Ratings:
            return data.paired().reported(since=data, holder="fit")  # type: ignore[arg-type]
        if not issubclass(kind, self.observations):
            wanted = self.observations.__name__
            raise DataError(
                f"{type(self).__name__} needs hc.{wanted}, not {type(data).__name__}. See hc.{wanted}.from_*."
            )
        return data

    def problem(self, data: Observed, threads: int | None, known: Predictors | None = None) -> Estimator:
        data = self.accepted(data)
        if isinstance(data, Partitioned):
            problem = self.pose_partitions(data.effective(), thread_count(threads), known)
        else:
            problem = self.pose(cast(Data, data.effective()), thread_count(threads), known)
        if "clocks" not in self.arguments:
            return problem
        doubts = clock_warnings(problem.coordinates.predictors, problem.data, self.arguments["clocks"])
        return replace(problem, doubts=(*problem.doubts, *doubts))

    @classmethod
    def restore(cls, saved: Fields) -> tuple[Self, Result]:
        check_formulas(saved, [argument.name for argument in cls.kind.arguments if argument.is_formula])
        given = saved.part("model").values
        model = cls(**{a.name: given[a.name] for a in cls.kind.arguments if a.since_version == 1 or a.name in given})
        stages = [part.values["stage"] for part in saved.parts("predictors")]
        record = read_record(saved, lambda states: model.as_estimated(states, stages))
        return model, Result(record, model.read_details(saved.part("details"), record))
