"""Limits and supplied baskets against exchanges' own figures. They skip without the data."""

import pandas as pd
import pytest
from pytest import approx

from index_core.data.datasets import DATASETS
from index_core.data.market import Market
from tests.in_memory import MemoryIndex


@pytest.fixture
def official(shared_data):
    def read(name):
        if not (folder := shared_data / "official" / name).is_dir():
            pytest.skip(f"{name} is not in ../shared/data/official")
        frames = {path.stem: pd.read_csv(path) for path in folder.glob("inputs/*.csv")}
        return frames, next(folder.glob("*.yaml")).read_text(), folder

    return read


def run(rulebook, frames):
    market = Market.from_frames(**{name: DATASETS[name].conform(frame) for name, frame in frames.items()})
    return MemoryIndex(rulebook, market).run()


def with_rules(source, first_section, rules):
    """The rulebook with its sections from that one up to `calculation` replaced."""
    return source[: source.index(first_section)] + rules + "\n" + source[source.index("\ncalculation:") :]


def test_one_limit_gives_the_weights_that_moscow_exchange_published(official):
    frames, source, folder = official("moex_russia")
    bases = pd.read_csv(folder / "published_bases.csv").rename(columns={"weighting_date": "as_of"})
    frames["shares"] = bases
    frames["attributes"] = bases.assign(attribute="halved", value=(bases["weight_factor"] == 0.5).map(str))
    rules = """
attributes: {halved: flag}
measures: {size: {kind: formula, is: "float_market_cap * if(halved, 0.5, 1)"}}
weighting: {method: attribute, attribute: size, limits: [{per: issuer_id, cap: 0.15, largest: 5, total: 0.55}]}"""
    index = run(with_rules(source, "\nweighting:", rules), frames)
    assert bases["effective_date"].nunique() == 5
    for day, base in bases.set_index("security_id").groupby("effective_date"):
        assert index.frame(day[:7])["weight"].to_dict() == approx(base["weight"].to_dict(), abs=1e-5), day


def test_the_published_factors_as_supplied_baskets_give_the_official_closes(official):
    frames, source, folder = official("moex_russia")
    bases = pd.read_csv(folder / "published_bases.csv")
    frames["shares"] = bases.rename(columns={"effective_date": "as_of"})
    frames["baskets"] = bases.drop(columns="weight").assign(index="IMOEX", cap_factor=bases["weight_factor"])
    del frames["decisions"]
    rules = "\nselection: {method: supplied}\nweighting: {method: supplied, column: cap_factor}"
    index, closes = (
        run(with_rules(source, "\nschedule:", rules), frames),
        pd.read_csv(folder / "expected.csv", index_col="date"),
    )
    for series in closes:
        assert index.levels(series) == approx(closes[series].to_dict(), rel=0.24e-4), series


def test_the_semiconductor_index_needs_no_tier(official):
    frames, source, folder = official("sox_capped")
    rules = "\nweighting: {method: market_cap, limits: [{cap: 0.04, ranked_caps: [0.12, 0.10, 0.08]}]}"
    closes = pd.read_csv(folder / "expected.csv", index_col="date")["price"]
    assert run(with_rules(source, "\nweighting:", rules), frames).levels() == approx(closes.to_dict(), rel=4.9e-4)
