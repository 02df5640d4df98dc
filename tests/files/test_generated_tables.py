"""Both readers of text, on generated tables: each is read rightly or refused, and never misread."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import almanac

ELL = np.arange(12)
BEAM = np.exp(-ELL * (ELL + 1) / 300)
DL = {"TT": 1000 + 7.25 * ELL, "EE": 0.03 + 0.001 * ELL, "TE": 2.5 - 0.4 * ELL}
SEEDED = settings(max_examples=150, derandomize=True, database=None, deadline=None)


def read_beam(path):
    blank = almanac.Map(np.zeros((2, 192)), noise_std=1, beam=path)
    return almanac.Model(blank, lmax=8)._record.transfers[0][2:]


def read_spectra(path):
    spectra, ell = almanac.read_spectra(path), ELL[2:9]
    return np.array([spectra[tuple(name)][2:9] * ell * (ell + 1) / (2 * np.pi) for name in DL])


READERS = {
    "beam": (read_beam, {"T": BEAM**1.5, "E": BEAM, "error": 1e-3 * BEAM}, BEAM[2:9]),
    "spectra": (read_spectra, DL | {"PP": 1e-7 + 0 * ELL}, np.array(list(DL.values()))[:, 2:9]),
}


@st.composite
def tables(draw, columns):
    """The rows' cells, and a function from them to the file's bytes."""
    names = draw(st.permutations(list(columns)))
    separator = draw(st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " | "]))
    style = draw(st.sampled_from(["{:.9e}", "{:.9E}", "{:+.10g}", '"{:.10g}"']))
    marks = [(".", "."), ("e", "D"), ("-", "\N{MINUS SIGN}")] + [(".", ",")] * (separator in ";\t")
    mark, first = draw(st.sampled_from(marks)), draw(st.integers(0, 2))
    rows = [[str(ell), *(style.format(columns[name][ell]).replace(*mark) for name in names)] for ell in ELL[first:]]
    heading = draw(st.sampled_from(["", "# ", "#"])) + separator.join(
        [draw(st.sampled_from(["l", "ell", "L"])), *names]
    )
    title = draw(
        st.sampled_from([[], ["# version 5.0, 2012"], ["Results for band 2", ""], ["2018 release of the data"]])
    )
    ending, encoding = (
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])),
    )
    pack, tail = draw(st.sampled_from([bytes, gzip.compress])), draw(st.sampled_from([[], [""], ["", "# end", ""]]))
    return rows, lambda: pack(ending.join([*title, heading, *map(separator.join, rows), *tail]).encode(encoding))


@pytest.mark.parametrize("reader", READERS)
@SEEDED
@given(data=st.data())
def test_any_way_of_saving_gives_the_same_values(tmp_path_factory, reader, data):
    read, columns, expected = READERS[reader]
    (path := tmp_path_factory.getbasetemp() / "saved.txt").write_bytes(data.draw(tables(columns))[1]())
    np.testing.assert_allclose(read(path), expected, rtol=1e-8)


@pytest.mark.parametrize("reader", READERS)
@SEEDED
@given(data=st.data())
def test_damage_is_refused_or_harmless(tmp_path_factory, reader, data):
    read, columns, expected = READERS[reader]
    rows, content = data.draw(tables(columns))
    row, column = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.integers(0, len(columns)))
    damage = data.draw(
        st.sampled_from(["lose row", "repeat row", "lose cell", "add cell", "", "n/a", "*****", "1.2.3"])
    )
    if damage.endswith("row"):
        rows[row : row + 1] = [rows[row]] * 2 * (damage == "repeat row")
    else:
        rows[row][column : column + 1] = {"lose cell": [], "add cell": [rows[row][column], "0.5"]}.get(damage, [damage])
    (path := tmp_path_factory.getbasetemp() / "damaged.txt").write_bytes(content())
    with warnings.catch_warnings():
        warnings.simplefilter("error", almanac.AlmanacWarning)
        try:
            values = read(path)
        except (ValueError, almanac.AlmanacWarning) as refusal:
            assert "damaged.txt" in str(refusal) or "beam" in str(refusal)
            return
    np.testing.assert_allclose(values, expected, rtol=1e-8)


@pytest.mark.parametrize("reader", READERS)
def test_a_table_beyond_any_real_one_is_refused_unread(tmp_path, reader):
    with (tmp_path / "vast.txt").open("wb") as file:
        file.truncate(10**11)
    (tmp_path / "long.txt").write_text("1 1\n" * 300_000)
    (tmp_path / "wide.txt").write_text("1 " * 3_000_000)
    (tmp_path / "bomb.txt").write_bytes(gzip.compress(b"1 " * 10**7, 1) * 10)
    for name in "vast", "long", "wide", "bomb":
        with pytest.raises(ValueError, match="far beyond any table"):
            READERS[reader][0](tmp_path / f"{name}.txt")
