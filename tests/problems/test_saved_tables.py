"""Tables as people save them give the clean table's result, or a message with the cause."""

import datetime
import gzip
import itertools

import numpy as np
import openpyxl
import pytest

from cutframe_problems import DataError, Market, read_market, read_regression
from tests.support import data

NAMES = ("Acme", "Société, Générale", "Z 9")
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d-%b-%y",
    "%B %d, %Y",
    "%d%b%Y",
]
DATES += [
    "%Y/%m/%d %H:%M",
    "%Y-%m-%dT%H:%M:%S-05:00",
    "%a, %d %b %Y",
    "%m/%d/%Y %I:%M %p",
    "serial",
]
TITLES = [[], [["Weekly report"], []], [["Source", "our desk, London"], ["Run", "2024-05-01"], []]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def save(path, rows, rng):
    """Numbers and dates are in `rows` as Python's own. The dress is drawn at random."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    rows = [
        *pick(TITLES),
        *rows[:3],
        *pick([[], [[]]]),
        *rows[3:],
        *pick([[], [[], ["End of report"]]]),
    ]
    if rng.random() < 0.2:
        book, margin = openpyxl.Workbook(), pick([[], [None]])
        for row in rows:
            book.active.append(margin + row)
        book.create_sheet("Notes", pick([0, 1])).append(["Nothing here"])
        book.save(path)
        return
    delimiter, form, percent = pick(",;\t|"), pick(DATES), rng.random() < 0.3
    marks = str.maketrans(".,", ",.") if delimiter != "|" and rng.random() < 0.4 else {}
    grouping = pick(["", ","])

    def text(cell):
        if isinstance(cell, datetime.date):
            cell = str(cell.toordinal() - 693594) if form == "serial" else cell.strftime(form)
        elif isinstance(cell, float):
            cell = f"{100 * cell:.2f}%" if percent and abs(cell) < 1 else f"{cell:{grouping}.4f}"
            cell = cell.translate(marks)
        return f'"{cell}"' if delimiter in cell else cell

    content = "".join(delimiter.join(map(text, row)) + pick(["\n", "\r\n"]) for row in rows)
    path.write_bytes(pick([bytes, bytes, gzip.compress])(content.encode(pick(ENCODINGS))))


@pytest.mark.parametrize("seed", range(8))
def test_a_market_survives_any_dress(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for prices, header, step in itertools.product((False, True), (True, True, False), (1, -1)):
        values = rng.normal(0, 0.03, (12, 3))
        values = (1500 * np.cumprod(1 + values, axis=0) if prices else values).round(4)
        days = [datetime.date(2023, 12, 2) + datetime.timedelta(7 * week) for week in range(12)]
        rows = [[day, *row] for day, row in zip(days, values.tolist(), strict=True)][::step]
        if header:
            save(tmp_path / "table", [["Date", *NAMES], *rows], rng)
        else:
            (tmp_path / "table").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        market = read_market(tmp_path / "table", prices=prices)
        returns = values[1:] / values[:-1] - 1 if prices else values
        assert market.names == (NAMES if header else ("1", "2", "3"))
        assert market.mean == pytest.approx(returns.mean(axis=0), rel=1e-12)
        assert market.covariance() == pytest.approx(np.cov(returns.T), rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_regression_survives_any_dress(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        values, towns = rng.normal(0, [2000, 0.2], (9, 2)).round(4), ["Köln", "Bonn", "Ulm"] * 3
        rows = [[town, *row] for town, row in zip(towns, values.tolist(), strict=True)]
        save(tmp_path / "table", [["town", "area", "y"], *rows], rng)
        regression = read_regression(tmp_path / "table")
        assert regression.names == ("town_Bonn", "town_Köln", "town_Ulm", "area")
        assert regression.features[:, 1].tolist() == [1, 0, 0] * 3
        assert np.column_stack([regression.features[:, 3], regression.response]) == pytest.approx(
            values
        )


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text.replace(" ", "\n").replace("~", " "), "utf-8")
        return tmp_path / "table.csv"

    return write


GAPS = "Date,A,B 2020-01-31,1,-99.99 2020-02-29,2,4 2020-03-31,4,2 2020-04-30,2,1 2020-05-31,1,"


def test_gaps_are_placed_and_each_offer_works(file):
    with pytest.raises(
        DataError, match=r"line 2, column B: -99\.99 marks a missing value"
    ) as caught:
        read_market(file(GAPS))
    for offer in ("--since 2020-02-29 --until 2020-04-30", "drop-rows", "drop-assets"):
        assert offer in str(caught.value)
    for options in ({"since": "2020-02", "until": "2020-04"}, {"missing": "drop-rows"}):
        assert read_market(file(GAPS), **options).mean == pytest.approx([8 / 3, 7 / 3])
    assert read_market(file(GAPS), missing="drop-assets").mean.tolist() == [2]


def test_no_return_spans_a_missing_price(file):
    market = read_market(file("A,B 1,1 2,1 ,1 8,1 4,1"), prices=True, missing="drop-rows")
    assert market.mean.tolist() == [0.25, 0]


def test_a_gap_is_never_data_in_an_array_or_a_regression(file):
    with pytest.raises(DataError, match=r"row 2, column 1 is -99\.99"):
        Market.from_returns([[1, 2], [-99.99, 3]])
    path = file("a,b,y 1,2,3 -99.99,3,4 5,1,0")
    with pytest.raises(DataError, match=r"line 3, column a.*drop-rows, or --missing drop-columns"):
        read_regression(path)
    assert read_regression(path, missing="drop-rows").response.tolist() == [3, 0]
    assert read_regression(path, missing="drop-columns").names == ("b",)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ('A,B "1,200",3 "1,300",4 "1,100",5', {}, "may mark decimals or thousands"),
        ("A;B 1.200;3,5 1.300;4,5", {}, "ambiguous beside decimal commas"),
        ("A 0,5 0,25 1,5", {}, "line 2: 2 cells, but line 1 has 1"),
        ("A,B r1,0.1,0.2 r2,0.3,0.1", {}, "line 2: 3 cells, but line 1 has 2"),
        ('A,B "0.1,0.2 0.3,0.4', {}, "line 2: a quotation mark is not closed"),
        ("Date,A 1/3/2020,1 2/2/2020,2 3/1/2020,3", {"prices": True}, "day or the month first"),
        ("Date,A 1/1/2020,1 1/2/2020,2 1/3/2020,3", {"since": "2020-02"}, "day or the month first"),
        (GAPS, {"since": "1/2/2020"}, "must be like '2020-01-31'"),
        (GAPS, {"since": "2031"}, "no row is in that range"),
        ("A,B 1%,-99.99% 2%,3%", {}, "marks a missing value"),
        ("A,B,A 1,2,3 2,3,1", {}, "two assets are named 'A': numbers 1 and 3"),
    ],
)
def test_what_is_ambiguous_names_its_cause(text, options, words, file):
    with pytest.raises(DataError, match=words):
        read_market(file(text), **options)


@pytest.mark.parametrize(
    "head",
    [
        "Price,Adj~Close,Adj~Close,Close,Close Ticker,X,Y,X,Y Date,,,,",
        "Ticker,X,Y,X,Y Price,Close,Close,Volume,Volume Date,,,,",
    ],
)
def test_yfinance(head, file):
    market = read_market(file(f"{head} 2024-01-02,1,4,9,9 2024-01-03,2,2,9,9 2024-01-04,3,2,9,9"))
    assert (market.names, market.mean.tolist()) == (("X", "Y"), [0.75, -0.25])


def test_only_the_first_of_several_tables_is_read(file, caplog):
    table = "Monthly~returns ,A~~,B 202001,~1.0,~2.0 202002,~3.0,~1.0"
    market = read_market(file(f"Made~in~2020,~by~us.  {table}  {table.replace('1.0', '7.0')}"))
    assert (market.names, market.mean.tolist()) == (("A", "B"), [2, 1.5])
    assert "ends before line 8" in caplog.text


@data.needs_data
def test_the_public_downloads(caplog):
    french = data.FOLDER / "returns/49_Industry_Portfolios.CSV"
    with pytest.raises(DataError, match=r"line 13, column Soda: .*--since 196907"):
        read_market(french)
    own = read_market(french, since="2010", until="2015-12")
    later = read_market(data.FOLDER / "returns/industry49.csv", until="201512")
    assert own.names == later.names
    # The library revises its history a little.
    assert np.median(np.abs(own.mean - later.mean)) < 0.02
    path = data.FOLDER / "returns/yfinance-prices.csv"
    closes = np.loadtxt(path, delimiter=",", skiprows=3, usecols=(1, 2, 3))
    assert read_market(path).names == ("AAPL", "GOOGL", "TSLA")
    assert read_market(path).mean == pytest.approx((closes[1:] / closes[:-1] - 1).mean(axis=0))
    assert len(read_market(data.FOLDER / "orlib/indtrack6.txt").names) == 457
    assert len(read_market(data.FOLDER / "orlib/indtrack7.txt").names) == 1319
    assert "the header says 1318" in caplog.text
    assert "+94,600%" in caplog.text
    assert read_regression(data.FOLDER / "uci/forestfires-raw.csv").features.shape == (517, 29)


VALUES = np.array([[0.012, -0.004], [-0.02, 0.015], [0.031, 0.002], [0.005, -0.011]])


@pytest.fixture
def saved(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def labelled(head, labels, cell=str, separator=","):
    rows = [[*filter(None, [a]), *map(cell, row)] for a, row in zip(labels, VALUES, strict=True)]
    return "\n".join([head, *map(separator.join, rows)])


def with_comma(value):
    return str(value).replace(".", ",")


@pytest.mark.parametrize(
    "text",
    [
        labelled("No,Date,A,B", [f"{i},2024-0{i}-28" for i in range(1, 5)]),
        labelled(",Date,A,B", [f"{i},2024-0{i}-28" for i in range(1, 5)]),
        labelled(",Year,A,B", [f"{i},200{i}" for i in range(4)]),
        labelled(",Month,A,B", [f"{i},20240{i}" for i in range(1, 5)]),
        labelled(",Unnamed: 0,A,B", [f"{i},{i}" for i in range(4)]),
        labelled("Year,Month,A,B", ["2023,11", "2023,12", "2024,1", "2024,2"]),
        labelled("Month,Year,A,B", ["Nov,2023", "Dec,2023", "Jan,2024", "Feb,2024"]),
        labelled("id,A,B", ["1", "2", "4", "7"]),
        labelled("Stand;A;B", [f"0{i}.2024" for i in range(1, 5)], with_comma, ";"),
        labelled("Date A B", [f"2024-0{i}-28" for i in range(1, 5)], with_comma, " "),
        labelled('"A" "B"', [f'"2024-0{i}-28"' for i in range(1, 5)], separator=" "),
        labelled("# A B", [""] * 4, separator=" "),
    ],
    ids=lambda text: text.splitlines()[0],
)
def test_labels_are_no_assets(text, saved):
    market = read_market(saved(text))
    assert market.names == ("A", "B")
    assert market.mean == pytest.approx(VALUES.mean(axis=0))


@pytest.mark.parametrize("name", ["DAY", "Index", "ID", "Target Date 2030"])
def test_an_asset_is_no_label(name, saved):
    assert read_market(saved(labelled(f"{name},B", [""] * 4))).names == (name, "B")
    prices = f"Date,B,{name}\n2024-01,1.5,410\n2024-02,1.6,395\n2024-03,1.7,402\n2024-04,1.6,399"
    assert read_market(saved(prices), prices=True).names == ("B", name)


def test_rising_whole_prices_are_no_serial_dates(saved):
    prices = [21000, 21309, 21650, 21990, 22344, 22725]
    text = "A,B\n" + "\n".join(f"{price},{price % 7}.5" for price in prices)
    assert read_market(saved(text), prices=True).names == ("A", "B")


@pytest.mark.parametrize(
    "rows",
    [
        ["Date,A", "Nov-49,1.0", "Dec-49,2.0", "Jan-50,6.0"],
        ["Date,A", "Jan-50,6.0", "Dec-49,2.0", "Nov-49,1.0"],
        ["Year,Month,A", "2024,1,6.0", "2023,12,2.0", "2023,11,1.0"],
    ],
)
def test_prices_are_put_in_order_over_the_turn_of_a_year(rows, saved):
    assert read_market(saved("\n".join(rows)), prices=True).mean == pytest.approx([1.5])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x;y\n850;2\n1.200;3\n980;4", "line 3, column x: the point in '1.200'"),
        ("x;y\n2;250.000\n3;1.250.000\n4;410.000", "line 2, column y: the point in"),
        ("x;y\n850;2.5\n1,200;3.5\n980;4.25", "line 3, column x: the comma in '1,200'"),
        ('x,y\n"$1,200",1\n"$1,350",2\n"$1,200",4', "line 2, column x: the comma in"),
        ("x,y\n#DIV/0!,1\n#DIV/0!,2\n1.5,4", "line 2, column x: '#DIV/0!'"),
        ("x,y\n5%,1%\n6,2%\n7%,4%", "line 3, column x: this has no percent sign"),
        (",x,y\na,1,2\nb,2,3\nc,4,4\nTotal,7,9\nStd dev,1.5,1", "line 5: the row 'Total'"),
        (",x,y\na,1,2\nb,2,3\nc,4,4\nSumme,7,9", "line 5: the row 'Summe'"),
    ],
)
@pytest.mark.parametrize("read", [read_regression, read_market])
def test_a_doubtful_cell_is_refused(text, words, read, saved):
    with pytest.raises(DataError, match=words):
        read(saved(text))


def test_a_guess_gets_a_notice(saved, caplog):
    assert read_regression(saved("x;y\n1.200;3\n1.450;4\n1.100;8")).features[0] == [1.2]
    assert "the point in 1.200 is taken to mark decimals" in caplog.text
    assert read_regression(saved("x,y\n5 kg,3\n6 kg,4\n5 kg,8")).names == ("x_6 kg",)
    assert "holds text such as '5 kg'" in caplog.text


def test_a_separator_may_be_part_of_a_text(saved):
    assert read_regression(saved("tag,y\na;b,1\na;c,2\na;b,4")).names == ("tag_a;c",)
