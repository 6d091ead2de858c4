"""A model of a table, fresh from `fit` or loaded from its file."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.api.outputs import check_outputs
from exactsubset.api.progress import Status, warn
from exactsubset.losses import families
from exactsubset.model.file import Saved, from_content, load_model, save_model, to_content
from exactsubset.model.options import read_options
from exactsubset.report.content.claims import is_proved
from exactsubset.report.content.overview import Overview, overview_of, saved_overview
from exactsubset.report.layouts import records
from exactsubset.report.layouts.console import plain_text
from exactsubset.report.layouts.markup import overview_fragment
from exactsubset.runtime.files import write_atomically
from exactsubset.tables.api import read_new_rows

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit

FilePath = str | os.PathLike[str]


class _Text(str):
    """Shown as it is at a prompt, with no quotes."""

    def __repr__(self) -> str:
        return str(self)


class Model:
    """A chosen model with named terms. `fit` and `load` make one.

    A loaded or unpickled model has its equation and a record of its fit, and none of the rows.
    """

    def __init__(self, saved: Saved, fitted: "TableFit | None" = None) -> None:
        self._saved, self._fitted = saved, fitted
        self._equation, self._record = saved.equation, saved.record
        self._reported: TableFit | None = None  # the fit, with all the answers that a report has

    @property
    def selected(self) -> list[str]:
        """The chosen columns, or the chosen terms of a formula."""
        return list(self._equation.recipe.names)

    @property
    def coefficients(self) -> dict[str, float]:
        """By name, the coefficients in the data's own units. A first level has none."""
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
        if classes and equation.recipe.classes is None:
            takers = families(lambda loss: loss.target.n_classes)
            raise ValueError(f"classes=True is for {takers}, and this is {equation.recipe.family}")
        new = read_new_rows(data, equation.recipe, read_options(reading))
        for message in new.notices:
            warn(message)
        if not classes:
            return np.concatenate([equation.predict(one.X, one.exposure) for one in new.chunks()])
        eta = np.concatenate([equation.linear_predictor(one.X) for one in new.chunks()])
        return np.array([*(equation.recipe.classes or ()), None], object)[equation.likeliest(eta)]

    def save(self, path: FilePath) -> None:
        """Write the model file that `load` and `exactsubset predict` read."""
        self._check_output("save", path)
        save_model(self._saved, path)

    def report(self, path: FilePath) -> None:
        """Write the HTML page of `exactsubset fit --report`.

        What `fit` was not asked is worked out now, within another `time_limit`.
        """
        from exactsubset.model.fitting import settings_of

        self._check_output("report", path)
        if self._reported is None:
            options = (fitted := self._with_rows()).options
            fitted = replace(fitted, seconds_left=options.time_limit)
            self._reported = fitted.with_findings(settings_of(options), Status().count, True)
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

    def _overview(self) -> Overview:
        return overview_of(self._fitted) if self._fitted else saved_overview(self._saved)

    def _check_output(self, name: str, path: FilePath) -> None:
        source = self._fitted and self._fitted.table.path
        check_outputs({name: os.fspath(path)}, [source] if source else [])


def load(path: FilePath) -> Model:
    """Open a model from `Model.save` or `exactsubset fit --save`. Nothing in the file is run."""
    return Model(load_model(path))


def saved_form(fitted: "TableFit") -> Saved:
    return Saved(fitted.equation, records.brief_record(fitted), fitted.average)


def save_page(fitted: "TableFit", path: FilePath) -> None:
    from exactsubset.report.layouts.page import render_page  # which loads Matplotlib

    page = render_page(fitted)
    with write_atomically(path) as stream:
        stream.write(page.encode())
