"""Markets from files."""

import numpy as np
import pytest

from cutframe_problems import DataError, read_market
from tests.support import data

ORLIB = " 2\n .01 .1\n .02 .2\n 1 1 1.0\n 1 2 .5\n 2 2 1.0\n"
RETURNS = np.array([[0.1, -0.2], [0.3, 0.05], [-0.1, 0.15]])
BODY = "0.1,-0.2\n0.3,0.05\n-0.1,0.15\n"


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


def dated(dates, body=BODY):
    return "".join(f"{date},{line}\n" for date, line in zip(dates, body.split(), strict=True))


def test_orlib(file):
    market = read_market(file(ORLIB))
    assert market.mean.tolist() == [0.01, 0.02]
    assert market.covariance() == pytest.approx(np.array([[0.01, 0.01], [0.01, 0.04]]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("content", "names"),
    [
        (BODY, "12"),
        ("A,B\n" + BODY, "AB"),
        ('"A", "B" \r\n\r\n' + BODY.replace("\n", "\r\n") + ",\r\n", "AB"),
        ("A,B,\n" + BODY.replace("\n", ",\n"), "AB"),
        ("A\tB\n" + BODY.replace(",", "\t"), "AB"),
        (BODY.replace(",", "  "), "12"),
        ("A;B\n" + BODY.replace(",", ";").replace(".", ","), "AB"),
        ("7,9\n" + BODY, "79"),
        ("Date,7,9\n" + dated(["2020-01-31", "2020-02-29", "2020-03-31"]), "79"),
        ("When,A,B\n" + dated(["Jan 2020", "Feb 2020", "Mar 2020"]), "AB"),
        ("When,A,B\n" + dated([202001, 202002, 202003]), "AB"),
        (",A,B\n" + dated([0, 1, 2]), "AB"),
        ("t,A,B\n" + dated([1, 2, 3]), "AB"),
        ("Jahr,A,B\n" + dated([2020, 2021, 2022]), "AB"),
        (",0,1\n" + dated([0, 1, 2]), "01"),
        (dated(["2020-01-31", "2020-02-29", "2020-03-31"]), "12"),
        (dated([20200131, 20200229, 20200331]), "12"),
    ],
)
def test_tables_as_people_save_them(file, content, names, encoding):
    market = read_market(file(content, encoding))
    assert market.names == tuple(names)
    assert market.mean == pytest.approx(RETURNS.mean(axis=0))
    assert market.covariance() == pytest.approx(np.cov(RETURNS.T))


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    "dates",
    [
        ["2019-12-31", "2020-1-2", "2020-01-10"],
        ["31/12/2019", "02/01/2020", "01/02/2020"],
        ["12/31/2019", "01/20/2020", "02/01/2020"],
        [9, 10, 11],
    ],
)
def test_prices(file, dates, order):
    rows = dated(dates, "10,20 11,10 22,15").splitlines()[::order]
    market = read_market(file("\n".join(["Date,A,B", *rows])), prices=True)
    assert market.mean == pytest.approx([0.55, 0.0])


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("", "empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        ("A,Газ\n1,2\n2,3\n".encode("cp1251"), "line 1: cannot be decoded"),
        ("A,B\n", "no numbers"),
        ("A,B\n0.1,0.2\n", "two periods"),
        ("A,B\n0.1,0.2\n0.3\n", "line 3: 1 cells, but line 1 has 2"),
        ("A,B\n0.1,0.2\n0.3,NaN\n", "line 3, column B: 'NaN' is not a finite number"),
        ("A,B\n0.1,0.2\n\n,0.3\n", "line 4, column A: the value is missing"),
        ("A,B\n0.1,0.2\n0.3,-99.99\n", "line 3, column B: -99.99 marks a missing value"),
        ("A,B\n0.1,0.2\nx,0.3\n", "line 3, column A: 'x'"),
        ("0.1,x\n" + BODY, "line 1, column 2: 'x'"),
        ("NA,NA\n" + BODY, "line 1, column 1: 'NA'"),
        ("A,B\n1%,2%\n3%,4\n", "line 3, column B: this has no percent sign"),
        ("Date,A,B\n" + dated(["2020-01", "2020-02", "Total"]), "line 4: 'Total' is not a date"),
        ("A,A\n" + BODY, "two assets are named 'A'"),
        (ORLIB[:-9], "line 5: the file ends early"),
        (ORLIB[:-4], "line 6: expected an asset, an asset and a correlation"),
        ("999999999999\n .1 .1\n", "ends early"),
        (ORLIB.replace(".02", "nan"), "line 3: expected a mean"),
        (ORLIB.replace(" .2", " -.2"), "line 3: the standard deviation is negative"),
        (ORLIB.replace("1 2 .5", "1 3 .5"), "line 5: assets are whole numbers from 1 to 2"),
        (ORLIB.replace("1 2 .5", "1 1 1"), "line 5: this pair"),
        (ORLIB.replace(".1\n", "1\n").replace(".2", "1").replace(".5", "2"), "eigenvalue -1"),
    ],
)
def test_a_bad_file_gets_one_line_and_exit_2(command, file, content, text):
    path = file(content)
    done = command("solve", "ridge-portfolio", path, "--k", 1)
    assert (done.code, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert str(path) in done.err
    assert text in done.err


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        ("202001,1,2 202002,0,2 202003,1,2", "line 3, column A: 0 is not a positive price"),
        ("202001,1,2 202003,1,2 202002,1,2", "line 4: the date 202002 is out of order"),
    ],
)
def test_bad_prices(file, rows, text):
    with pytest.raises(DataError, match=text):
        read_market(file("\n".join(["Date,A,B", *rows.split()])), prices=True)


def test_no_truncation_of_an_orlib_file_gives_another_market(file):
    whole = read_market(file(ORLIB)).covariance()
    accepted = 0
    for length in range(len(ORLIB)):
        try:
            market = read_market(file(ORLIB[:length]))
        except DataError:
            continue
        accepted += 1
        assert (market.covariance() == whole).all()
    assert accepted == 3  # the last correlation as "1", "1." and "1.0"


def test_prices_read_as_returns_get_a_warning(file, caplog):
    read_market(file("A,B\n" + "".join(f"{10 + t},{30 - t}\n" for t in range(12))))
    assert "--prices" in caplog.text


@data.needs_data
@pytest.mark.parametrize(
    ("name", "assets", "first"),
    [
        ("industry49.csv", 49, "Agric"),
        ("size-value100.csv", 100, "SMALL LoBM"),
        ("nikkei30-weekly.csv", 30, "7203"),
        ("sp200-daily.csv", 200, "AAPL"),
        ("sp476-weekly-prices.txt", 476, "1"),
    ],
)
def test_public_tables(name, assets, first):
    market = read_market(data.FOLDER / "returns" / name, prices="prices" in name)
    assert (len(market.names), market.names[0]) == (assets, first)
