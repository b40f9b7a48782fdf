"""The text of a trace, as it was written or as a spreadsheet has saved it again."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.errors import InputError

_SEPARATORS = ",;\t|"
_LINES_BEFORE_HEADER = 20
_LONGEST_LINE = 100_000
_LARGEST = 1e100
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_X_FOR_Z = str.maketrans("xz", "zx")
_MINUS = {0x2212: "-"}

_Row = tuple[int, list[str]]
"""A line's number, and its cells in the order of the columns."""


class TraceText:
    """Finds the header, the separator and the decimal mark of a file."""

    def __init__(
        self, file: io.BufferedReader, columns: Sequence[str], takes_all: bool = False
    ) -> None:
        """With `takes_all`, the rows end with the file's other columns, which are `others`."""
        if file.peek(4)[:4] in _WORKBOOKS:
            raise InputError("is a workbook or an archive; save it as CSV")
        binary: BinaryIO = file
        self._text = io.TextIOWrapper(binary, "utf-8-sig")
        self._columns = columns
        self._line_number, self._line_ended = 0, True
        self._separator, self._header = self._find_header()
        self._places = [self._header.index(name) for name in columns]
        rest = [at for at in range(len(self._header)) if takes_all and at not in self._places]
        self.others = [self._titles[at] for at in rest]
        self._places, self._columns = self._places + rest, [*columns, *self.others]
        self._decimal_comma: bool | None = None

    def batches(self, size: int) -> Iterator[tuple[list[int], Array]]:
        """Yield line numbers and rows. A last row that a kill has cut off is left out."""
        rows = self._rows()
        while batch := list(itertools.islice(rows, size)):
            if self._decimal_comma is None:
                self._decimal_comma = _has_decimal_comma(batch)
            numbers = self._numbers(batch)
            if not self._line_ended and np.isnan(numbers[-1]).any():
                batch, numbers = batch[:-1], numbers[:-1]
            for row, column in np.argwhere(~(np.abs(numbers) < _LARGEST))[:1]:
                raise InputError(self._fault(batch[row], column))
            if batch:
                yield [line for line, _ in batch], numbers

    def _lines(self) -> Iterator[str]:
        try:
            while line := self._text.readline(_LONGEST_LINE):
                self._line_number += 1
                self._line_ended = line.endswith("\n")
                yield line.strip("\x1a")
        except UnicodeDecodeError:
            raise InputError("is in another encoding; save it as UTF-8") from None

    def _find_header(self) -> tuple[str, list[str]]:
        nearest = ""
        for line in itertools.islice(self._lines(), _LINES_BEFORE_HEADER):
            for separator in _SEPARATORS:
                self._titles = [name.strip().strip('"') for name in line.split(separator)]
                names = [name.lower() for name in self._titles]
                self.has_vector = "z0" in names
                if self.has_vector:  # What was encrypted is then z, and not the plant's own x.
                    names = [name.translate(_X_FOR_Z) for name in names]
                columns = [name for name in names if re.fullmatch(r"step|time|[xu]\d+", name)]
                if sorted(columns) == sorted(self._columns):
                    return separator, names
                if len(columns) > 1:
                    nearest = f"; line {self._line_number} has {','.join(columns)[:200]}"
        raise InputError(
            f"is not a trace of this bag's loop, whose header would be {','.join(self._columns)}"
            + nearest
        )

    def _rows(self) -> Iterator[_Row]:
        width = len(self._header)
        reader = csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True)
        try:
            for cells in reader:
                if "".join(cells[width:]).strip():
                    hint = "; is a comma the decimal mark too?" if self._separator == "," else ""
                    raise InputError(
                        f"line {self._line_number}: has {len(cells)} cells, and the header has "
                        f"{width}{hint}"
                    )
                cells.extend([""] * (width - len(cells)))
                if "".join(own := [cells[place] for place in self._places]).strip():
                    yield self._line_number, own
        except csv.Error:
            raise InputError(f"line {self._line_number}: a quote before it is not closed") from None

    def _numbers(self, batch: list[_Row]) -> Array:
        """Return NaN for a cell that is no number."""
        try:
            if not self._decimal_comma:
                return np.array([cells for _, cells in batch], dtype=float)
        except ValueError:
            pass
        return np.array([[self._number(cell) for cell in cells] for _, cells in batch])

    def _number(self, cell: str) -> float:
        if self._decimal_comma:
            cell = "" if "." in cell else cell.replace(",", ".")
        try:
            return float(cell.translate(_MINUS))
        except ValueError:
            return np.nan

    def _fault(self, row: _Row, column: int) -> str:
        cell = row[1][column].strip()
        where = f"line {row[0]}: {self._columns[column]} is"
        if not cell:
            return f"{where} empty"
        if re.fullmatch(r"[-+\d.,]*\d[.,]\d[\d.,]*", cell) and np.isnan(self._number(cell)):
            return (
                f"{where} {cell[:40]!r}, which is ambiguous; save the trace with one decimal mark "
                "and no thousands separator"
            )
        return f"{where} {cell[:40]!r}, which is not a finite number"


def _has_decimal_comma(batch: list[_Row]) -> bool:
    """Tell whether more cells have a comma that can't mark thousands than have a point."""
    cells = [cell for _, row in batch for cell in row]
    commas = sum("," in cell and not _MAY_BE_THOUSANDS.fullmatch(cell.strip()) for cell in cells)
    return commas > sum("." in cell for cell in cells)
