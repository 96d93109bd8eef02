"""Tables as people save them, and pandas reads them: the clean result, or the cause."""

import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
import zoo

import spatialzoo as sz

FORMULA = "HOVAL ~ INC + town"
TABLE = zoo.FRAME[["HOVAL", "INC"]].assign(town=np.resize(["Köln", "Bad Ems", "Ulm"], 49))
CLEAN = TABLE.to_csv(index=False)
HEADER, FIRST, REST = CLEAN.split("\n", 2)


def build(text):
    return sz.models.sar(FORMULA, pd.read_csv(io.BytesIO(text.encode())), zoo.CITY.graph.sparse)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        TABLE.to_csv(quoting=1),
        TABLE.iloc[:, ::-1].to_csv(),
    ],
    ids=["windows", "blank lines", "last separator", "quotes", "reordered"],
)
def test_a_variant_gives_the_clean_result(text):
    expected = sz.estimate(sz.models.sar(FORMULA, TABLE, zoo.CITY.graph.sparse))
    pd.testing.assert_series_equal(sz.estimate(build(text)).params, expected.params)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.to_csv(sep=";"), "wrong separator"),
        (TABLE.to_csv(sep="\t"), "wrong separator"),
        (TABLE.to_csv(decimal=","), "decimal mark"),
        (CLEAN.replace(HEADER, "HOVAL ,INC ,town "), r"columns=str\.strip"),
        (CLEAN.replace(HEADER, "HOVAL, INC, town"), r"columns=str\.strip"),
        (CLEAN.replace(HEADER, HEADER.lower()), "Did you mean 'hoval'"),
        (f"Sales of 1980,,\n{CLEAN}", "skiprows"),
        (f"sep=,\n{CLEAN}", "skiprows"),
        (f"{HEADER}\n", "no rows"),
        (f"{HEADER}\nabout 80,19.5,Ulm\n{REST}", "categorical: 'about 80'"),
        (f"{HEADER}\n80,#DIV/0!,Ulm\n{REST}", "numbers: '#DIV/0!'"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_misread_file_names_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        build(text)


@pytest.mark.parametrize(
    "spelling", [" Köln ", "KÖLN", "Köln\t", "Bad\u00a0Ems", unicodedata.normalize("NFD", "Köln")]
)
def test_a_level_in_two_spellings_warns_and_both_remedies_work(spelling):
    table = TABLE.assign(town=TABLE["town"].mask(np.arange(49) < 4, spelling))
    with pytest.warns(UserWarning, match="'town' has levels that differ only in spaces"):
        sz.models.linear(FORMULA, table)
    alike = table["town"].str.normalize("NFKC").str.strip().str.lower()
    apart = table["town"].astype("category")
    assert len(sz.models.linear(FORMULA, table.assign(town=alike)).coords["coef"]) == 4
    assert len(sz.models.linear(FORMULA, table.assign(town=apart)).coords["coef"]) == 5


def test_short_codes_may_differ_in_case():
    table = TABLE.assign(town=np.resize(["AA", "Aa", "aa"], 49))
    assert len(sz.models.linear(FORMULA, table).coords["coef"]) == 4
