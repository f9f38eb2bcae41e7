"""The base of everything that a fit or an analysis returns."""

from typing import Any, Self

from crisk.arguments import checked_by
from crisk.arguments.table import RULES
from crisk.atomic import one_file
from crisk.saving import saved
from crisk.saving.fields import without_rows
from crisk.saving.file import File, write


@checked_by(path=RULES["fname"])
@saved("Result")
class Result:
    """It shows as its summary, and can be saved. A subclass declares its fields with `saved`."""

    summary: Any

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str | None:
        return self.summary().as_html()

    def save(
        self, fname: File | None = None, remove_data: bool = False, *, path: File | None = None
    ) -> None:
        """Save to a file that `crisk.load` opens, in this release and in later ones.

        Parameters
        ----------
        fname, path : path or binary file
            The file, under either name.
        remove_data : bool
            Leave out the rows and their labels. Estimates, tests of coefficients and predictions
            remain; residuals and robust errors of predictions do not. docs/options.md lists what
            the file still holds. This object is not changed.
        """
        file = one_file(fname, path)
        write(self._without_data() if remove_data else self, file)

    def _without_data(self) -> Self:
        return without_rows(self)
