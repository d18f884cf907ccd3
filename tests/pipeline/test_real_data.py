"""Real markets from the command line, against published figures and a plain calculation."""

import csv
from collections import defaultdict
from pathlib import Path

import pandas as pd
from pytest import approx

from tests.conftest import refused, succeed, table

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


def cap_by_repetition(weights, cap):
    """As the methodology words it: cut, spread pro rata, and repeat."""
    weights = dict(weights)
    while excess := sum(weight - cap for weight in weights.values() if weight > cap + 1e-15):
        uncapped = sum(weight for weight in weights.values() if weight < cap)
        weights = {name: cap if w >= cap else w * (1 + excess / uncapped) for name, w in weights.items()}
    return weights


class PlainKsx:
    """Dictionaries and loops over the raw files. Only the review dates come from the product."""

    def __init__(self, folder):
        self.closes, self.volumes, self.actions = (
            defaultdict(dict),
            defaultdict(dict),
            rows(folder, "corporate_actions"),
        )
        for row in rows(folder, "prices"):
            self.closes[row["date"]][row["security_id"]] = float(row["close"])
            if row["volume"]:
                self.volumes[row["security_id"]][row["date"]] = float(row["volume"])
        self.counts = sorted(rows(folder, "shares"), key=lambda row: row["as_of"])
        self.described = {row["security_id"]: row for row in rows(folder, "securities")}
        self.business = {
            r["security_id"]: r["value"] for r in rows(folder, "attributes") if r["attribute"] == "business"
        }
        self.opening = {row["security_id"] for row in rows(folder, "decisions")}

    def growth(self, name, after, through):
        factor = 1.0
        for row in self.actions:
            if row["security_id"] == name and row["action"] == "split" and after < row["ex_date"] <= through:
                factor *= float(row["new_shares"]) / float(row["old_shares"])
        return factor

    def size(self, name, day):
        count = [row for row in self.counts if row["security_id"] == name and row["as_of"] <= day][-1]
        return float(count["shares"]) * self.growth(name, count["as_of"], day) * self.closes[day][name]

    def members(self, incumbents, dates):
        day, month_before = (
            dates.reference_date,
            str((pd.Timestamp(dates.reference_date) - pd.DateOffset(months=1)).date()),
        )
        classes = {"broker_dealer", "asset_manager", "exchange"}
        classes |= {"trust_custody_bank"} if dates.effective_date < "2024-12-23" else set()
        incumbents = incumbents & self.chosen
        smallest = min(self.size(name, day) for name in incumbents)
        kept = {name for name in incumbents if self.business[name] in classes}

        def may_enter(name):
            traded = [volume for on, volume in self.volumes[name].items() if month_before < on <= day]
            seasoned = pd.Timestamp(self.described[name]["listed_on"]) + pd.DateOffset(months=3) <= pd.Timestamp(day)
            common = self.described[name]["security_type"] == "common" and self.business[name] in classes
            return common and seasoned and sum(traded) >= 1e5 * len(traded) and self.size(name, day) >= smallest

        outsiders = sorted(
            filter(may_enter, self.closes[day].keys() - incumbents), key=lambda name: -self.size(name, day)
        )
        return kept | set(outsiders[: len(self.opening) - len(kept)])

    def weights(self, members, day):
        sizes = {name: self.size(name, day) for name in members}
        first = cap_by_repetition({name: size / sum(sizes.values()) for name, size in sizes.items()}, 0.08)
        return first | cap_by_repetition({name: first[name] for name in sorted(sizes, key=sizes.get)[:-5]}, 0.04)

    def run(self, schedule, last):
        weights, levels, held, pending, price = {}, {}, {}, {}, {}
        level = gross = 1000.0
        for day in sorted(day for day in self.closes if day <= last):
            paid = 0.0
            for row in (row for row in self.actions if row["ex_date"] == day):
                name = row["security_id"]
                if row["action"] == "cash_dividend":
                    paid += held.get(name, 0) * float(row["amount"])
                elif row["action"] == "delisting":
                    held.pop(name, None), pending.pop(name, None)
                elif row["action"] == "spin_off":  # with no when-issued price, the child comes in at zero
                    price[row["other_security_id"]] = 0.0
                    for basket in (basket for basket in (held, pending) if name in basket):
                        basket[row["other_security_id"]] = (
                            basket[name] * float(row["new_shares"]) / float(row["old_shares"])
                        )
                else:
                    ratio = self.growth(name, "", day) / self.growth(
                        name, "", str(pd.Timestamp(day).date() - pd.Timedelta(days=1))
                    )
                    price[name] /= ratio
                    for basket in (basket for basket in (held, pending) if name in basket):
                        basket[name] *= ratio
            opening = sum(count * price[name] for name, count in held.items())
            price |= self.closes[day]
            if held:
                closing = sum(count * price[name] for name, count in held.items())
                level, gross = level * closing / opening, gross * (closing + paid) / opening
            for dates in schedule.itertuples():
                if day == dates.reference_date:
                    members = self.members(set(held), dates) if held else self.opening
                if day == dates.weighting_date:
                    weights[dates.review] = self.weights(members & self.closes[day].keys(), day)
                    self.chosen = set(weights[dates.review])
                    pending = {name: weight / price[name] for name, weight in weights[dates.review].items()}
                if day == dates.implementation_date:
                    held, pending = pending, {}
            if held:
                levels[day, "price"], levels[day, "gross"] = level, gross
        return weights, levels


def test_ksx_equals_a_plain_calculation_with_no_waivers(db, shared_data):
    span = ("--from", "2021-06-18", "--to", "2026-08-21")
    succeed("load", shared_data / "capital_markets")
    succeed("run", "KSX", *span, "--base-value", "1000")
    weights, levels = PlainKsx(shared_data / "capital_markets").run(table("schedule", "KSX", *span), span[-1])
    assert len(weights) == db.scalar("SELECT count(*) FROM reporting.reviews WHERE status = 'implemented'") == 21
    for review, expected in weights.items():
        stored = table("constituents", "KSX", "--review", review).set_index("security_id")["weight"]
        assert stored.to_dict() == approx(expected, rel=1e-9)
        banks = {"BK", "NTRS", "STT"}
        assert banks & expected.keys() == (banks if review < "2024-12" else set())
    assert table("levels", "KSX").set_index(["date", "series"])["level"].to_dict() == approx(levels, rel=1e-9)
    assert "NOT MET: Classed by the committee" in succeed("explain", "KSX", "STT", "--review", "2024-12").stdout


def test_the_dow_matches_its_official_closes_and_divisors(db, shared_data):
    succeed("load", shared_data / "djia")
    succeed("run", EXAMPLES / "djia.yaml", "--from", "2021-01-29", "--to", "2026-03-30", "--base-value", "29982.615168")
    levels = table("levels", "DJIA").set_index("date")
    official = pd.read_csv(shared_data / "expected" / "djia_closes.csv", index_col=0).iloc[:, 0]
    missed = official.index[~((levels["level"].reindex(official.index) - official).abs() <= 0.01)]
    assert (len(official), list(missed)) == (1297, ["2023-04-11", "2025-05-14"])  # two defects in the prices
    quoted = pd.read_csv(shared_data / "expected" / "djia_divisors.csv", index_col=0)["divisor"]
    assert len(quoted) == 5 and levels.loc[quoted.index, "divisor"].tolist() == approx(quoted.tolist(), rel=1e-9)


def test_unrecorded_splits_stop_the_top_hundred(db, shared_data):
    assert "no country" in succeed("load", shared_data / "us_large").stderr
    assert "APH@2021-03-05 (-48.7%)" in refused("run", EXAMPLES / "top100.yaml")
