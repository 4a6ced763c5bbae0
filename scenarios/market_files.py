"""Cournot markets in TOML and CSV files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nashmesh.scenarios.errors import InputError, located, quoted, suggest
from nashmesh.scenarios.fields import as_number, as_table
from nashmesh.scenarios.game import Game
from nashmesh.scenarios.market import DEFAULTS, MARKET_COLUMNS, OFFER_COLUMNS, market_game


def market_from_toml(document: Mapping[str, Any], name: str) -> Game:
    values: dict[str, list[float]] = {column: [] for column in (*OFFER_COLUMNS, *MARKET_COLUMNS)}

    def read(entry: object, columns: tuple[str, ...]) -> None:
        table = as_table(entry, columns, [column for column in columns if column not in DEFAULTS])
        for column in columns:
            with located(column):
                values[column].append(as_number(table.get(column, DEFAULTS.get(column))))

    with located("markets"):
        markets = list(as_table(document["markets"]))
    with located("firms"):
        as_table(document["firms"])
    for market, entry in document["markets"].items():
        with located(f"markets.{market}"):
            read(entry, MARKET_COLUMNS)
    number = {market: index for index, market in enumerate(markets)}
    firms, sold = [], []
    for firm, offers in document["firms"].items():
        with located(f"firms.{firm}"):
            if not as_table(offers):
                raise InputError("The firm sells in no market.")
        for market, entry in offers.items():
            with located(f"firms.{firm}.{market}"):
                if market not in number:
                    raise InputError(f"Unknown market {quoted(market)}. {suggest(market[:80], markets)}")
                read(entry, OFFER_COLUMNS)
            firms.append(firm)
            sold.append(number[market])

    def where(column: str, k: int) -> str:
        owner = f"markets.{markets[k]}" if column in MARKET_COLUMNS else f"firms.{firms[k]}.{markets[sold[k]]}"
        return f"{owner}: {column}"

    columns = {column: np.array(numbers) for column, numbers in values.items()}
    return market_game(name, firms, markets, np.array(sold), columns, where)
