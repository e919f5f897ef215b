"""A table gives the market that it means, or the cause, both as a file and as a DataFrame."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cutframe as cf
from cutframe_plugins.ridge_portfolio import RidgePortfolio
from cutframe_problems import DataError, Market, Regression, read_market, read_regression

CASES = Path(__file__).parents[1] / "cases"
LONG = pd.read_csv(CASES / "prices-long.csv")
FIELDS = LONG.pivot(index="Date", columns="Ticker")
PRICES = FIELDS["Close"].rename_axis(columns=None)
RETURNS = PRICES.pct_change().iloc[1:]
COVARIANCE = RETURNS.cov()
READ = {"assets": 4, "periods": 12, "first_date": "2023-02-28", "last_date": "2024-01-31"}


def flat(form, table=FIELDS):
    return table.set_axis([form.format(*pair) for pair in table.columns], axis=1)


@pytest.fixture(params=["csv", "xlsx", "frame", "frame from csv"])
def read(request, tmp_path):
    def market(frame, prices):
        index, path = not isinstance(frame.index, pd.RangeIndex), tmp_path / "table.xlsx"
        if request.param == "xlsx":
            frame.to_excel(path, index=index, merge_cells="columns")
            return read_market(path, prices=prices)
        frame.to_csv(path, index=index)
        if request.param == "csv":
            return read_market(path, prices=prices)
        frame = frame if request.param == "frame" else pd.read_csv(path)
        return (Market.from_prices if prices else Market.from_returns)(frame)

    return market


@pytest.mark.parametrize(
    "name", ["with-volume.csv", "two-headers.xlsx", "long.csv", "newest-first.csv"]
)
def test_the_price_files(name, command):
    done = command(
        "solve", "ridge-portfolio", CASES / f"prices-{name}", "--prices", "--k", 2, "--json"
    )
    result = json.loads(done.out)
    assert result["objective"] == pytest.approx(-0.0346587, abs=1e-7)
    assert (list(result["solution"]["weights"]), result["input"]) == (["BBB"], READ)


def test_the_price_frames():
    newest_first = pd.read_csv(CASES / "prices-newest-first.csv", index_col=0)
    for data in (FIELDS, Market.from_prices(newest_first)):
        result = cf.solve(RidgePortfolio(k=2, prices=True).oracle(data))
        assert (result.objective, result.input) == (pytest.approx(-0.0346587, abs=1e-7), READ)


@pytest.mark.parametrize("name", ["covariance.csv", "moments.csv"])
def test_the_covariance_files(name, command):
    done = command("solve", "ridge-portfolio", CASES / name, "--k", 2)
    assert (done.code, len(done.err.splitlines())) == (2, 1)
    assert "this is a covariance matrix" in done.err


SHUFFLED = LONG.sample(frac=1, random_state=0).reset_index(drop=True)
DAYS = pd.to_datetime(PRICES.index)
SAME = {
    "fields above tickers": FIELDS,
    "tickers above fields": FIELDS.swaplevel(axis=1).sort_index(axis=1),
    "unnamed levels": FIELDS.swaplevel(axis=1).sort_index(axis=1).rename_axis(columns=[None] * 2),
    "closes only": FIELDS[["Close"]],
    "AAA.Close": flat("{1}.{0}"),
    "close AAA": flat("{0} ({1})").rename(columns=lambda own: own.replace("Close", "Adj. close")),
    "tuples": flat("('{0}', '{1}')"),
    "own volumes": PRICES.join(FIELDS["Volume"].add_suffix("_volume")),
    "newest first": PRICES[::-1],
    "dates in a column": PRICES[::-1].reset_index()[[*PRICES, "Date"]],
    "day first": PRICES.set_axis(DAYS.strftime("%d/%m/%Y"))[::-1],
    "whole dates": PRICES.set_axis(PRICES.index.str.replace("-", "").astype(int))[::-1],
    "whole dates, day first": PRICES.set_axis(DAYS.strftime("%d%m%Y").astype(int))[::-1],
    "underscores": PRICES.set_axis(DAYS.strftime("%Y_%m_%d"))[::-1],
    "with a time": PRICES.set_axis(DAYS.strftime("%Y-%m-%d 16:00:00-05:00"))[::-1],
    "Close/Last": flat("{1} {0}", FIELDS.rename(columns={"Close": "Close/Last"})),
    "long, shuffled": SHUFFLED,
    "long, indexed": LONG.set_index(["Ticker", "Date"]),
    "long, in German": LONG[["Ticker", "Date", "Close"]].set_axis(
        ["Titel", "Stand", "Kurs"], axis=1
    ),
    "long, with a sector": LONG.assign(Sector=np.where(LONG["Ticker"] < "C", "x", "y")),
}


@pytest.mark.parametrize("name", SAME)
def test_every_layout_gives_the_same_market(name, read):
    market = read(SAME[name], prices=True)
    assert dict(zip(market.names, market.mean, strict=True)) == pytest.approx(dict(RETURNS.mean()))


def test_returns_in_a_long_table_or_under_the_title_close(read):
    codes = {"AAA": 10001, "BBB": 10002, "CCC": 10003, "DDD": 10004}
    long = RETURNS.rename(columns=codes).reset_index().melt("Date", var_name="permno")
    for frame in (long, FIELDS.pct_change().iloc[1:]):
        assert read(frame, prices=False).mean == pytest.approx(RETURNS.mean().to_numpy())


GERMAN = {"Close": "Schluss", "High": "Hoch", "Low": "Tief", "Open": "Erster", "Volume": "Umsatz"}
TRIANGLE = COVARIANCE.where(np.tri(4, dtype=bool))
REFUSED = {
    "volumes": (PRICES.assign(x=FIELDS["Volume", "AAA"]), True, "like volumes.*: x"),
    "small volumes": (PRICES.assign(x=[2300, 9100, 1200, 5400] * 3 + [800]), True, "volumes.*: x"),
    "only volumes": (FIELDS["Volume"], True, "like volumes"),
    "foreign fields": (flat("{0} {1}", FIELDS.rename(columns=GERMAN)), True, "like volumes"),
    "ranges": (flat("{0} {1}", FIELDS.iloc[:, :16].rename(columns=GERMAN)), True, "high, low"),
    "volumes in returns": (RETURNS.assign(x=FIELDS["Volume", "AAA"]), False, "volumes would: x"),
    "a price in returns": (RETURNS.assign(x=PRICES["CCC"]), False, "volumes would: x"),
    "prices as returns": (PRICES, False, "look like prices"),
    "serial dates across": (RETURNS.set_axis(range(45000, 45360, 30)).T, False, "transposed"),
    "months across": (RETURNS[:3].set_axis(["Feb", "March", "Apr"]).T, False, "transposed"),
    "long covariance": (
        COVARIANCE.reset_index().melt("index", var_name="j"),
        False,
        "covariance matrix",
    ),
    "returns as prices": (RETURNS, True, "leave out --prices"),
    "transposed": (RETURNS.T, False, "transposed"),
    "transposed prices": (PRICES.T, True, "transposed"),
    "years across": (RETURNS.set_axis(range(2001, 2013)).T, False, "transposed"),
    "covariance": (COVARIANCE, False, "covariance matrix"),
    "covariance as prices": (COVARIANCE.abs(), True, "covariance matrix"),
    "no labels": (COVARIANCE.reset_index(drop=True), False, "covariance matrix"),
    "correlation": (RETURNS.corr().reset_index(drop=True), False, "correlation matrix"),
    "with means": (COVARIANCE.assign(mu=0.01).reset_index(drop=True), False, "covariance matrix"),
    "a row of means": (COVARIANCE.assign(mu=0.01).T, False, "covariance matrix"),
    "a triangle": (TRIANGLE.reset_index(drop=True), False, "covariance matrix"),
    "a triangle of zeros": (TRIANGLE.fillna(0).reset_index(drop=True), False, "covariance matrix"),
    "with cash": (RETURNS.assign(x=0.0).cov().reset_index(drop=True), False, "covariance matrix"),
    "rounded unevenly": (
        (COVARIANCE + 1e-6 * np.tri(4)).reset_index(drop=True),
        False,
        "covariance matrix",
    ),
    "R's dates across": (PRICES.set_axis(DAYS.strftime("X%Y.%m.%d")).T, True, "transposed"),
    "statistics": (RETURNS.agg(["mean", "std"]).T, False, "mean holds a statistic"),
    "out of order": (PRICES.sample(frac=1, random_state=0), True, "out of order"),
    "a date twice": (PRICES.iloc[[0, 1, 2, 2, 3]], True, "2023-03-31 has prices already"),
    "long, a row twice": (
        LONG.iloc[[*range(52), 5]].reset_index(drop=True),
        True,
        "BBB has .* twice",
    ),
    "long, a row lost": (
        LONG.drop(5).reset_index(drop=True),
        True,
        "BBB has no row for 2023-02-28",
    ),
    "long, no tickers": (LONG.drop(columns="Ticker"), True, "seem to be different assets"),
    "long, no known field": (LONG.rename(columns=GERMAN), True, "long table.*which of Schluss"),
    "dates side by side": (
        PRICES.assign(**{"Date 2": [*PRICES.index[1:], "2024-02-29"], "EEE": 1.5}),
        True,
        "different dates",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_market_is_refused_with_its_cause(name, read):
    frame, prices, words = REFUSED[name]
    with pytest.raises(DataError, match=words):
        read(frame, prices)


def test_an_array_is_checked_too():
    with pytest.raises(DataError, match="covariance matrix"):
        Market.from_returns(COVARIANCE.to_numpy())
    with pytest.raises(DataError, match="like volumes"):
        Market.from_prices(FIELDS[["Close", "Volume"]].to_numpy())


@pytest.mark.parametrize(
    ("frame", "prices", "words"),
    [
        (PRICES / 1000, False, "--prices"),
        (RETURNS.assign(Total=RETURNS.sum(axis=1)), False, "not as summaries: Total"),
        (RETURNS.set_axis(DAYS[1:].strftime("%Y.%m")).T, False, "transpose the table"),
        (FIELDS["Volume"].iloc[:4, :2], True, "like volumes"),
        (RETURNS + 1, True, "as returns do"),
        (PRICES.assign(x=FIELDS["Volume", "AAA"] / 1e6), True, "like volumes"),
    ],
)
def test_what_is_only_unusual_gets_a_notice(frame, prices, words, caplog):
    (Market.from_prices if prices else Market.from_returns)(frame)
    assert words in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        ["LOW", "OPEN", "LAST", "AAPL"],
        ["Low Beta", "High Beta", "Low Vol", "High Yield"],
        ["Price", "Volume growth", "Size", "Value"],
        ["Mar-24", "Jun-24", "Sep-24", "Dec-24"],
    ],
)
def test_names_alone_refuse_nothing(names, read):
    assert read(RETURNS.set_axis(names, axis=1), prices=False).names == tuple(names)


@pytest.mark.parametrize(
    "names",
    [
        ["7201", "7202", "7203", "7205"],
        ["2020", "2030", "2040", "2050"],
        ["Market", "Marine", "Novartis", "Decathlon"],
        ["SUM", "Total", "MAR", "DEC"],
    ],
)
def test_named_scenarios_of_assets_that_are_named_like_a_calendar(names, read):
    frame = RETURNS.set_axis(names, axis=1).set_axis([f"path {i}" for i in range(12)])
    assert read(frame, prices=False).names == tuple(names)


def test_scenarios_that_only_look_wrong(read):
    futures = RETURNS.set_axis(["Mar 2025", "Jun 2025", "Sep 2025", "Dec 2025"], axis=1)
    states = RETURNS[:3].set_axis(["Good", "Average", "Bad"])
    growth = (100 * RETURNS).assign(AAA=np.tile([60.0, 75.0, 68.0], 4))
    for frame in (futures.reset_index(drop=True), states, growth):
        assert read(frame, prices=False).mean == pytest.approx(frame.mean().to_numpy())


def test_a_few_gains_under_the_title_close_are_returns():
    gains = pd.concat({"Close": RETURNS.abs()[:4]}, axis=1)
    assert Market.from_returns(gains).mean == pytest.approx(gains.mean().to_numpy())


def test_a_dear_and_volatile_asset_is_no_volume():
    """Such as a coin at 30,000 beside bonds, over a few months."""
    rng = np.random.default_rng(0)
    for periods in [6, 7, 9, 13] * 25:
        logs = rng.normal(0, [0.01, 0.02, 0.2], (periods, 3)).cumsum(axis=0)
        prices = np.exp(logs) * [90, 110, 30_000]
        prices[:, 2] = prices[:, 2].round()
        returns = prices[1:] / prices[:-1] - 1
        assert Market.from_prices(prices).mean == pytest.approx(returns.mean(axis=0))


def test_true_markets_are_never_refused():
    rng = np.random.default_rng(0)
    for _ in range(300):
        periods, n = rng.choice([4, 9, 13, 60, 300]), rng.choice([2, 4, 13, 60])
        risks = rng.choice([0.01, 0.05, 0.15]) * rng.lognormal(0, 0.6, n)
        logs = risks * (rng.normal(0.1, 0.7, (periods, n)) + rng.normal(0, 0.7, (periods, 1)))
        prices = rng.choice([1, 100]) * rng.uniform(20, 200, n) * np.exp(logs.cumsum(axis=0))
        prices = np.ceil(prices) if prices.min() > 500 else prices
        returns = prices[1:] / prices[:-1] - 1
        assert Market.from_prices(prices).mean == pytest.approx(returns.mean(axis=0))
        assert Market.from_returns(100 * returns).mean == pytest.approx(100 * returns.mean(axis=0))


def test_a_frame_takes_the_options_of_a_file():
    frame = RETURNS.copy()
    frame.iloc[3, 1] = np.nan
    read = RidgePortfolio(since="2023-04", missing="drop-rows").oracle(frame).input_summary()
    assert read == READ | {"periods": 9, "first_date": "2023-04-30"}


def test_formulas_that_were_never_calculated(command):
    done = command("solve", "best-subset", CASES / "formula-rows.xlsx", "--k", 1)
    assert done.code == 2
    assert "cell A12: its formula was never calculated" in done.err


def workbook(path, place, stored):
    """A table with one formula, as a program that stores this result would write it."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["A report"], [], ["x", "y"], [1.5, 2], [2.5, 3], [4, 5]):
        book.active.append(row)
    book.active[place] = "=1+6"
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            text = source.read(name).replace(b"<v/>", b"<v />").replace(b"<v></v>", b"<v />")
            target.writestr(name, text.replace(b"<v />", b"<v>%s</v>" % stored))
    return path


def test_a_formula_counts_by_its_stored_result(tmp_path):
    path = tmp_path / "table.xlsx"
    assert read_regression(workbook(path, "B5", b"7")).response.tolist() == [2, 7, 5]
    assert read_regression(workbook(path, "A1", b"")).response.tolist() == [2, 3, 5]
    for stored in (b"", b"0"):
        with pytest.raises(DataError, match="cell B5: its formula was never calculated"):
            read_regression(workbook(path, "B5", stored), missing="drop-rows")


def test_hidden_rows_get_a_notice(tmp_path, caplog):
    book = openpyxl.load_workbook(workbook(tmp_path / "table.xlsx", "A1", b""))
    book.active.row_dimensions[5].hidden = True
    book.save(tmp_path / "table.xlsx")
    assert len(read_regression(tmp_path / "table.xlsx").response) == 3
    assert "hidden rows" in caplog.text


def test_a_regression_frame_is_read_like_its_file(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(",town,share,y\n0,Ulm,5%,1\n1,Bonn,6%,2\n2,Ulm,9%,4\n")
    for data in (read_regression(path), Regression.from_table(pd.read_csv(path))):
        assert (data.names, data.target) == (("town_Ulm", "share"), "y")
        assert data.features.tolist() == [[1, 0.05], [0, 0.06], [1, 0.09]]
    for text, words in (
        ("x,y\n1,2\n?,3\n4,4", "column x is ?"),
        (",x,y\na,1,2\nTotal,1,2", "Total"),
    ):
        with pytest.raises(DataError, match=words):
            Regression.from_table(pd.read_csv(io.StringIO(text)))


def test_sizes_are_refused_before_they_are_allocated():
    rows = np.arange(60_000)
    texts = {name: pd.Categorical(rows % 1000) for name in "abcde"}
    with pytest.raises(DataError, match="dummies would be a dense matrix of 60,000 by 5,000"):
        Regression.from_table(pd.DataFrame(texts | {"y": rows}))
    rows = rows[:16_000]
    long = pd.DataFrame({"date": rows // 2, "id": (rows + 1) // 2 % 8000, "price": 1.5})
    with pytest.raises(DataError, match="8,000 periods of 8,000 assets"):
        Market.from_prices(long)
