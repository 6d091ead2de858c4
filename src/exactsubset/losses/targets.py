"""The kinds of target. Losses may share one, as any two of counts would."""

import numpy as np

from exactsubset.arrays import Floats, Mask


class Target:
    """A target of any finite numbers. The other kinds narrow it.

    Attributes:
        n_classes: How many labels a table's column may have, which y then numbers from 0. It is
            empty for a target of numbers.
        rule: What `invalid` tests, as the start of a message; None if any number will do.
        fractions: What to say of a column, named by {}, that should hold whole numbers.
        separated, told_apart: The rows that a column "separates", and can "tell apart".
    """

    n_classes = range(0)
    n_columns = range(1, 2)  # of y
    rule: str | None = None
    fractions: str | None = None
    separated = told_apart = "the rows"

    def invalid(self, y: Floats) -> Mask:
        """The rows whose value the target cannot take. A missing one, NaN, is not among them."""
        return np.zeros(len(y), dtype=bool)

    def coded(self, y: Floats) -> Floats:
        """The whole of y, in a coding that means the same in any part of the rows."""
        return y

    def check(self, y: Floats) -> None:
        """Raise `ValueError` if no model can be fitted to the caller's y."""

    def lack(self, y: Floats) -> str | None:
        """What keeps a part of the rows from being fitted, worded to follow "the rows"."""
        return None

    def strata(self, y: Floats) -> Floats | None:
        """A label for each row, where every part of the rows needs its share of each label."""
        return None


class Counts(Target):
    rule = "Counts must not be negative"
    fractions = "{} is fitted as counts, but not all its values are whole numbers."
    separated, told_apart = "rows with a count of 0 from the rest", "rows with a count of zero"

    def invalid(self, y: Floats) -> Mask:
        return y < 0

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"a count must not be negative, but y has {y[row]:g} in row {row}")
        if self.lack(y):
            raise ValueError("y is 0 in every row, so there is no rate to fit")

    def lack(self, y: Floats) -> str | None:
        return None if y.any() else "have no count above 0"

    def strata(self, y: Floats) -> Floats:
        return np.sign(y)


class TwoClasses(Target):
    """A target of two classes. The event is 1, and the other class is 0."""

    n_classes = range(2, 3)
    rule = "The target must keep to its two classes"
    separated, told_apart = "the two classes", "the classes"

    def invalid(self, y: Floats) -> Mask:
        return (y != 0) & (y != 1) & ~np.isnan(y)

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(
                f"for two classes y must hold only 0 and 1, but has {y[row]:g} in row {row}"
            )
        if self.lack(y):
            raise ValueError(f"y has one class only: it is {y[0]:g} in row 0 and in every other")

    def lack(self, y: Floats) -> str | None:
        return None if np.ptp(y) else "are all of one class"

    def strata(self, y: Floats) -> Floats:
        return y
