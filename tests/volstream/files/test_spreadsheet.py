import csv
import io

import pytest

from volstream.files.spreadsheet import write_csv


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("\t-1", "'\t'-1"),
        ("A;=1+1", "A;'=1+1"),
        ("MXN=X", "MXN=X"),
        (-0.1234567890123, "-0.1234567890123"),
        (None, ""),
    ],
)
def test_text_stays_text_and_numbers_stay_numbers(cell, written):
    out = io.StringIO()
    write_csv(out, [cell, "x"] if isinstance(cell, str) else ["a", "x"], [[cell, 1]])
    headings, row = csv.reader(io.StringIO(out.getvalue()))
    assert row == [written, "1"]
    assert headings[0] in (written, "a")
