"""A model of a table, fresh from `fit` or loaded from its file."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.api.notices import warn
from exactsubset.api.outputs import check_outputs
from exactsubset.model.file import Saved, load_model, save_model
from exactsubset.model.options import read_options
from exactsubset.report.strict import strict
from exactsubset.tables.api import read_new_rows

if TYPE_CHECKING:
    from exactsubset.model.fitting import Analysis
    from exactsubset.report.overview import Overview

FilePath = str | os.PathLike[str]


class _Text(str):
    """Shown as it is at a prompt, with no quotes."""

    def __repr__(self) -> str:
        return str(self)


class Model:
    """A chosen model with named terms. `fit` and `load` make one.

    A loaded or unpickled model has its equation and a record of its fit, and none of the rows.
    """

    def __init__(self, saved: Saved, analysis: "Analysis | None" = None) -> None:
        self._saved, self._analysis = saved, analysis
        self._equation, self._record = saved.equation, saved.record
        self._reported: Analysis | None = None

    @property
    def selected(self) -> list[str]:
        """The chosen columns, or the chosen terms of a formula."""
        return list(self._equation.recipe.names)

    @property
    def coefficients(self) -> dict[str, float]:
        """In the data's own units. A category has one for each level but its first."""
        return self._equation.coefficients

    @property
    def intercept(self) -> float:
        return self._equation.intercept

    @property
    def score(self) -> float | None:
        """The criterion's value, or the cross-validated error. None if the size was given."""
        score = self._record.get("score")
        return score if isinstance(score, float) else None

    @property
    def proved(self) -> bool:
        """Whether no allowed subset is better, by the criterion or of the size."""
        from exactsubset.report.claims import is_proved

        gap = self._record.get("gap")
        older = self._record.get("choice_proved") is not False and isinstance(gap, int | float)
        return self._record.get("proved", older and is_proved(gap or 0.0)) is True

    def to_dict(self) -> dict[str, Any]:
        """The object that `exactsubset fit --json` prints, or as much as a model file keeps."""
        from exactsubset.report.record import equation_record, full_record

        if self._analysis is None:
            return strict(self._record | equation_record(self._equation))
        return full_record(self._analysis)

    def summary(self) -> str:
        """What `exactsubset fit` prints."""
        from exactsubset.report.console import plain_text
        from exactsubset.report.terminal import lay_out

        return _Text(repr(self) if self._analysis is None else plain_text(lay_out(self._analysis)))

    def predict(
        self, data: Any, *, classes: bool = False, average: bool = False, **reading: Any
    ) -> np.ndarray:
        """For each row of a file or a table, the value, the event's probability, or the count.

        The table needs only the chosen columns. A row that cannot be predicted gets NaN, with a
        warning that says why.

        Args:
            classes: For two classes, give the likelier one's name in place of the probability.
            average: Average the predictions of the models that `within` listed.
            **reading: The flags that say how a file was saved, such as `sheet="2024"`.
        """
        equation = self._saved.predictor(average)
        names = equation.recipe.classes
        if classes and names is None:
            raise ValueError(f"classes=True is for binomial, and this is {equation.recipe.family}")
        new = read_new_rows(data, equation.recipe, read_options(reading))
        for message in new.notices:
            warn(message)
        means = np.concatenate([equation.predict(one.X, one.exposure) for one in new.chunks()])
        if not classes or names is None:
            return means
        return np.array([*names, None], object)[np.where(np.isnan(means), 2, means > 0.5)]

    def save(self, path: FilePath) -> None:
        """Write the model file that `load` and `exactsubset predict` read."""
        self._check_output("save", path)
        save_model(self._saved, path)

    def report(self, path: FilePath) -> None:
        """Write the HTML page of `exactsubset fit --report`.

        What `fit` was not asked is worked out now, within another `time_limit`.
        """
        from exactsubset.api.saving import save_page

        self._check_output("report", path)
        save_page(self._examined(), path)

    def __repr__(self) -> str:
        from exactsubset.report.console import plain_text
        from exactsubset.report.terminal import lay_out_overview

        return plain_text(lay_out_overview(self._overview()))

    def _repr_html_(self) -> str:
        from exactsubset.report.markup import overview_fragment

        return overview_fragment(self._overview())

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._saved._replace(record=self.to_dict()),)

    def _fitted(self) -> "Analysis":
        if self._analysis is None:
            raise ValueError(
                "reports and plots need the rows that were fitted, which a saved model does not "
                "hold; use the model that fit returns"
            )
        return self._analysis

    def _examined(self) -> "Analysis":
        """The analysis with all the answers that a report has."""
        from exactsubset.api.progress import Status
        from exactsubset.model.fitting import answer_questions

        if self._reported is None:
            fitted = self._fitted()
            allowed = fitted.seconds + fitted.insight_seconds + fitted.options.time_limit
            fitted = replace(fitted, options=replace(fitted.options, time_limit=allowed))
            self._reported = answer_questions(fitted, fitted.settings, Status().count, True)
        return self._reported

    def _overview(self) -> "Overview":
        from exactsubset.report.overview import overview_of, saved_overview

        if self._analysis is None:
            return saved_overview(self._equation, self._record)
        return overview_of(self._analysis)

    def _check_output(self, name: str, path: FilePath) -> None:
        source = self._analysis and self._analysis.table.path
        check_outputs({name: os.fspath(path)}, [source] if source else [])


def load(path: FilePath) -> Model:
    """Open a model from `Model.save` or `exactsubset fit --save`. Nothing in the file is run."""
    return Model(load_model(path))
