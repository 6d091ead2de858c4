"""A model of a table, fresh from `fit` or loaded from its file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.api.outputs import check_model_name, check_outputs
from exactsubset.api.progress import Status, warn
from exactsubset.losses import families
from exactsubset.model.classes import classes_at, typed_classes
from exactsubset.model.export.coefficients import coefficient_table
from exactsubset.model.file import Saved, from_content, load_model, save_model, to_content
from exactsubset.model.options import read_options
from exactsubset.model.predictions import Predictor
from exactsubset.model.ranges import has_ranges
from exactsubset.report.content.claims import is_proved
from exactsubset.report.content.overview import Overview, overview_of, saved_overview
from exactsubset.report.layouts import records
from exactsubset.report.layouts.console import plain_text
from exactsubset.report.layouts.markup import overview_fragment
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.api import read_new_rows

if TYPE_CHECKING:
    import pandas

    from exactsubset.model.fitting import TableFit

FilePath = str | os.PathLike[str]
_FOLDS_FOR_RANGES = 10


class _Text(str):
    """Shown as it is at a prompt, with no quotes."""

    def __repr__(self) -> str:
        return str(self)


class Model:
    """A chosen model with named terms. `fit` and `load` make one.

    It prints as its answers and coefficients, in a terminal and in a notebook.
    A loaded or unpickled model has its equation and a record of its fit, and none of the rows.
    """

    def __init__(self, saved: Saved, fitted: "TableFit | None" = None) -> None:
        self._saved, self._fitted = saved, fitted
        self._equation, self._record = saved.equation, saved.record
        self._reported: TableFit | None = None  # the fit, with all the answers that a report has

    @property
    def selected(self) -> list[str]:
        """The chosen columns, or the chosen terms of a formula."""
        recipe = self._equation.recipe
        return list(recipe.counted(recipe.names))

    @property
    def curved(self) -> list[str]:
        """The chosen columns that got a curve."""
        return list(self._equation.recipe.curved)

    @property
    def coefficients(self) -> dict[str, Any]:
        """By name, the coefficients in the data's own units. A first level has none.

        For `multinomial` each is a dictionary by class, whose values sum to zero.
        """
        return self._equation.coefficients

    @property
    def intercept(self) -> float | dict[str, float]:
        """The constant; for `multinomial` one by class, and for `ordinal` one by cut, as "> low".

        For `cox` it only centres the log hazard on the average case.
        """
        return self._equation.intercepts

    @property
    def classes(self) -> list[Any] | None:
        """The target's classes in its own type, with an event last; None for other targets."""
        classes = self._equation.recipe.classes
        return typed_classes(classes, self._saved.class_type) if classes else None

    @property
    def theta(self) -> float | None:
        """For `negbin`, the θ of the variance μ + μ²/θ."""
        return self._equation.theta

    @property
    def score(self) -> float | None:
        """The criterion's value, or the cross-validated error. None if the size was given."""
        score = self._record.get("score")
        return score if isinstance(score, float) else None

    @property
    def proved(self) -> bool:
        """Whether no allowed subset is better, by the criterion or of the size.

        After tuning, that is at the ridge penalty and the size that the folds chose.
        """
        gap = self._record.get("gap")
        older = self._record.get("choice_proved") is not False and isinstance(gap, int | float)
        return self._record.get("proved", older and is_proved(gap or 0.0)) is True

    def to_dict(self) -> dict[str, Any]:
        """The object that `exactsubset fit --json` prints, or as much as a model file keeps."""
        if self._fitted is None:
            return records.strict(self._record | records.equation_record(self._equation))
        return records.full_record(self._fitted)

    def summary(self) -> str:
        """What `exactsubset fit` prints."""
        from exactsubset.report.layouts import terminal

        return _Text(plain_text(terminal.lay_out(self._fitted)) if self._fitted else repr(self))

    def predict(
        self,
        data: Any,
        *,
        classes: bool = False,
        average: bool = False,
        threshold: float | None = None,
        times: float | Sequence[float] | None = None,
        range: float | None = None,
        **reading: Any,
    ) -> np.ndarray:
        """Predict each row of a file or a table, or one row given as a Series or a dictionary.

        The table needs only the chosen columns. A row that cannot be predicted gets NaN, with a
        warning that says why.

        Args:
            classes: Give the likeliest class in place of probabilities.
            average: Average the predictions of the models that `within` listed.
            threshold: With `classes`, say the event above this probability.
            times: For `cox`, give a row with the chance of lasting past each of these.
            range: Give a row of the prediction, a low and a high end, between which this share
                of new outcomes lie. If `fit` held no rows out, ten folds are fitted now.
            **reading: The flags that say how a file was saved, such as `sheet="2024"`.

        Returns:
            For each row the value, the count or the event's probability; for `multinomial` and
            `ordinal` the probability of each of `classes`; for `cox` the hazard, relative to
            that of the average case.
        """
        if classes and self.classes is None:
            takers, family = families(lambda loss: loss.target.n_classes), self._equation.loss.name
            raise ValueError(f"classes=True is for {takers}, and this is {family}")
        if threshold is not None and not classes:
            raise ValueError("threshold needs classes=True")
        if range is not None:
            self._find_errors()
        predictor = Predictor(self._saved, average, threshold, times, range)
        new = read_new_rows(data, predictor.equation.recipe, read_options(reading))
        predictor.check_columns(new)
        for message in new.notices:
            warn(message)
        parts = map(predictor, new.chunks())
        if classes:
            return classes_at(self.classes or (), np.concatenate([one.codes for one in parts]))
        if range is not None:
            return np.concatenate([np.column_stack([one.means, *one.ends]) for one in parts])
        return np.concatenate([one.survival if predictor.times else one.means for one in parts])

    def to_frame(self) -> "pandas.DataFrame":
        """The intercept and coefficients as a pandas frame, indexed by `term`.

        Beside each `coefficient` are the table's `column` that it belongs to, its `class` where
        there are several, and any ratio, such as `odds_ratio`.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas; install it, or use coefficients") from None
        return pandas.DataFrame(coefficient_table(self._equation)).set_index("term")

    def to_sql(
        self,
        table: str | Sequence[str],
        *,
        keep: str | Sequence[str] = (),
        times: float | Sequence[float] | None = None,
    ) -> str:
        """A `SELECT` of `prediction` from a table that has the data's own column names.

        It is NULL where `predict` gives NaN. For `multinomial` and `ordinal` it is the likeliest
        class, and a column such as `probability_low` follows for each class.

        Args:
            table: A name, such as "houses" or "sales.houses"; or a list of its parts.
            keep: Columns to copy beside the prediction, such as a key.
            times: For `cox`, add a column such as `survival_5` for each.
        """
        from exactsubset.model.export.sql import select_statement

        kept = [keep] if isinstance(keep, str) else keep
        return select_statement(self._saved, table, kept, times)

    def save(self, path: FilePath) -> None:
        """Write the model file that `load` and `exactsubset predict` read."""
        self._check_output("save", path)
        check_model_name("save", os.fspath(path), warn)
        save_model(self._saved, path)

    def report(self, path: FilePath) -> None:
        """Write the HTML page of `exactsubset fit --report`.

        What `fit` was not asked is worked out now, within another `time_limit`.
        """
        self._check_output("report", path)
        if self._reported is None:
            self._reported = _asked_again(self._with_rows(), for_report=True)
        save_page(self._reported, path)

    def __repr__(self) -> str:
        from exactsubset.report.layouts import terminal

        return plain_text(terminal.lay_out_overview(self._overview()))

    def _repr_html_(self) -> str:
        return overview_fragment(self._overview())

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model file's content, which has a version and no class of ours."""
        return to_content(self._saved._replace(record=self.to_dict()))

    def __setstate__(self, content: dict[str, Any]) -> None:
        Model.__init__(self, from_content(content, "in this pickle"))

    def _with_rows(self) -> "TableFit":
        if self._fitted is None:
            raise ValueError(
                "reports and plots need the rows that were fitted, which a saved model does not "
                "hold; use the model that fit returns"
            )
        return self._reported or self._fitted

    def _find_errors(self) -> None:
        if self._saved.errors is None and self._fitted and has_ranges(self._equation.loss):
            fitted = self._with_rows()
            fitted = replace(fitted, options=replace(fitted.options, assess=_FOLDS_FOR_RANGES))
            self._saved = self._saved._replace(errors=_asked_again(fitted, False).errors)

    def _overview(self) -> Overview:
        return overview_of(self._fitted) if self._fitted else saved_overview(self._saved)

    def _check_output(self, name: str, path: FilePath) -> None:
        source = self._fitted and self._fitted.table.path
        check_outputs({name: os.fspath(path)}, [source] if source else [])


def load(path: FilePath) -> Model:
    """Open a model from `Model.save` or `exactsubset fit --save`. Nothing in the file is run."""
    return Model(load_model(path))


def saved_form(fitted: "TableFit") -> Saved:
    recipe = fitted.equation.recipe
    used = {*recipe.input_names, *recipe.outcome_names}
    return Saved(
        fitted.equation,
        records.brief_record(fitted),
        fitted.average,
        fitted.errors,
        fitted.class_type,
        fitted.options.threshold,
        {name: own for name, own in fitted.table.headings.items() if name in used},
    )


def _asked_again(fitted: "TableFit", for_report: bool) -> "TableFit":
    """With the open questions answered, within another time limit."""
    from exactsubset.model.fitting import settings_of

    fitted = replace(fitted, seconds_left=fitted.options.time_limit)
    return fitted.with_findings(settings_of(fitted.options), Status().count, for_report)


def save_page(fitted: "TableFit", path: FilePath) -> None:
    from exactsubset.report.layouts.page import render_page  # which loads Matplotlib

    page = render_page(fitted)
    with write_atomically(path) as stream:
        stream.write(page.encode())
