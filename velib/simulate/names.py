"""Names, birth dates and addresses for simulated records, with the errors that registries make.

Names are built from syllables. Their frequencies fall off as real ones do: about one person in a hundred has the
commonest surname. People live in households, which share an address and mostly a surname, and some are twins.
"""

import hashlib
import random
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from velib.errors import VelibError

FIELDS = {"given_name": "name", "surname": "name", "birth_date": "date", "postcode": "code", "street": "text"}
"""The `linkage.fields` of the records that `with_names` writes."""

_ONSETS = [*"bcdfghjklmnprstvwz", "br", "ch", "cl", "dr", "fl", "gr", "sh", "st", "th", "tr"]
_VOWELS = ["a", "e", "i", "o", "u", "a", "e", "i", "o", "ai", "ea", "ie", "ou"]
_CODAS = ["", "", "", "n", "r", "l", "s", "m", "t", "ck", "nd"]
_ENDINGS = {
    "female": ["a", "ia", "ine", "elle", "y", "é"],
    "male": ["o", "us", "an", "er", "", ""],
    "surname": ["", "", "", "son", "er", "ez", "ton", "ley", "man", "ski", "ová"],
    "street": [" Street", " Road", " Avenue", " Lane", " Drive", " Court"],
}
# How many there are, and the offset and power with which frequency falls with rank.
_VOCABULARIES = {
    "female": (6000, 25, 1.4),
    "male": (5000, 14, 1.45),
    "surname": (80_000, 8, 0.95),
    "street": (8000, 30, 1),
}
_POSTCODES, _STREETS_PER_POSTCODE, _HOUSES = 3000, 150, 200
_NEW_HOUSEHOLD, _FAMILY_NAME, _TWINS = 0.4, 0.8, 0.02
_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm", "1234567890")
_NEIGHBOURS = {key: row[max(i - 1, 0) : i] + row[i + 1 : i + 2] for row in _KEYBOARD for i, key in enumerate(row)}
_CARE_IN_PEOPLE = 0.3


@cache
def _vocabulary(kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The same words for every seed and chunk, with their cumulative shares."""
    size, offset, power = _VOCABULARIES[kind]
    pick, words = random.Random(kind).choice, dict[str, None]()
    while len(words) < size:
        syllables = (pick(_ONSETS) + pick(_VOWELS) + pick(_CODAS) for _ in range(pick((1, 1, 2))))
        words[("".join(syllables) + pick(_ONSETS[:18]) + pick(_ENDINGS[kind])).title()] = None
    shares = np.cumsum((np.arange(size) + float(offset)) ** -power)
    return np.array(list(words), object), shares / shares[-1]


def _words(kind: str, uniform: np.ndarray) -> np.ndarray:
    words, shares = _vocabulary(kind)
    return words[np.searchsorted(shares, uniform)]


def _addresses(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    area = (_POSTCODES * rng.random(count) ** 2).astype(np.int64)
    street = area * _STREETS_PER_POSTCODE + rng.integers(_STREETS_PER_POSTCODE, size=count)
    names = _words("street", pd.util.hash_array(street) / 2.0**64 * (1 - 1e-12))
    house = 1 + (_HOUSES * rng.random(count) ** 2).astype(np.int64)
    return (10_000 + area * 7919 % 20_000).astype(str).astype(object), house.astype(str).astype(object) + " " + names


def draw_identities(born: np.ndarray, female: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The true `FIELDS` of people with these birth dates (datetime64)."""
    count = len(born)
    household = np.cumsum(rng.random(count) < _NEW_HOUSEHOLD)
    surname = _words("surname", rng.random(count + 1))[household]
    surname = np.where(rng.random(count) < _FAMILY_NAME, surname, _words("surname", rng.random(count)))
    # Of two people born on one day, the second may become the twin of the first.
    order = np.argsort(born, kind="stable")
    first, second = order[: count // 2 * 2].reshape(-1, 2).T
    twins = (born[first] == born[second]) & (rng.random(len(first)) < _TWINS)
    first, second = first[twins], second[twins]
    household[second], surname[second] = household[first], surname[first]
    given = np.where(female, _words("female", rng.random(count)), _words("male", rng.random(count)))
    given[second[given[second] == given[first]]] += "l"
    postcode, street = _addresses(count + 1, rng)
    columns = (given, surname, born.astype("datetime64[D]").astype(str), postcode[household], street[household])
    return {name: column.astype(object) for name, column in zip(FIELDS, columns, strict=True)}


def mistype(text: str, rng: random.Random) -> str:
    """One slip: a neighbouring key, a lost or doubled letter, or two letters in the wrong order."""
    if len(text) < 3:
        return text
    i, slip = rng.randrange(len(text) - 1), rng.random()
    if slip < 0.4:
        i += rng.randrange(2)
        return text[:i] + rng.choice(_NEIGHBOURS.get(text[i].lower(), "e")) + text[i + 1 :]
    if slip < 0.8:
        return text[:i] + text[i] * (2 if slip < 0.55 else 0) + text[i + 1 :]
    return text[:i] + text[i + 1] + text[i] + text[i + 2 :]


def _wrong_date(text: str, rng: random.Random) -> str:
    year, month, day = text.split("-")
    slip = rng.random()
    if slip < 0.35:
        return f"{year}-{day}-{month}" if slip < 0.25 else f"{year}-01-01"
    i = rng.choice((2, 3, 3, 6, 8, 9, 9))
    return text[:i] + rng.choice(_NEIGHBOURS[text[i]]) + text[i + 1 :]


def with_errors(true: dict[str, np.ndarray], rate: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each field of each record is wrong with about this probability: mistyped, cut short, replaced or blank."""
    columns = {name: column.copy() for name, column in true.items()}
    count, slips = len(columns["surname"]), random.Random(int(rng.integers(2**62)))
    moved = rng.random(count) < 0.3 * rate
    columns["postcode"][moved], columns["street"][moved] = _addresses(int(moved.sum()), rng)
    for name, column in columns.items():
        fate = rng.random(count) / max(rate, 1e-300)
        typed, other = fate < 0.6, np.flatnonzero((fate >= 0.6) & (fate < 0.8))
        column[typed] = [(_wrong_date if name == "birth_date" else mistype)(text, slips) for text in column[typed]]
        if name == "given_name":
            column[other] = [text[: slips.choice((1, 3, 4))] for text in column[other]]
            other = other[::3]
        if name == "street":
            column[other] = [text.replace("Street", "St").replace("Road", "Rd").upper() for text in column[other]]
        elif name != "postcode":
            column[other] = true[name][rng.integers(max(count, 1), size=len(other))]
        column[(fate >= 0.8) & (fate < 1)] = None
    swap = rng.random(count) < 0.1 * rate
    columns["given_name"][swap], columns["surname"][swap] = columns["surname"][swap], columns["given_name"][swap]
    return columns


def with_names(registries: dict[str, pa.Table], seed: int, error_rate: float) -> dict[str, pa.Table]:
    """One chunk of simulated registries, with `record_id` and `FIELDS` in place of `person_id`.

    The truth stays as `true_person_id`. `people` has fewer errors than the others, and none in `birth_date`.
    Households and twins form within a chunk.
    """
    if not 0 <= error_rate <= 1:
        raise VelibError("The error rate is a share between 0 and 1, such as 0.05.")
    people = registries["people"]
    mentioned = pa.concat_tables(table.select(["person_id"]) for table in (people, *registries.values()))
    everyone = pc.unique(mentioned["person_id"])
    chunk = hashlib.sha256(repr((seed, everyone[:1].to_pylist())).encode()).digest()
    rng = np.random.default_rng(list(chunk))
    # Someone with records but no row in `people` is born like a random person there.
    like = np.append(np.arange(len(people)), rng.integers(max(len(people), 1), size=len(everyone) - len(people)))
    born = people["birth_date"].cast(pa.date32()).to_numpy()[like]
    female = pc.match_substring_regex(people["sex"], "^[Ff]").fill_null(False).to_numpy()[like]
    identities = draw_identities(born, female, rng)

    named = {}
    for name, table in registries.items():
        person = pc.index_in(table["person_id"], everyone).to_numpy()
        true = {field: column[person] for field, column in identities.items()}
        columns = with_errors(true, error_rate * (_CARE_IN_PEOPLE if name == "people" else 1), rng)
        if name == "people":
            columns["birth_date"] = true["birth_date"]
        digits = rng.bytes(10 * len(table)).hex()
        record_ids = [f"R{digits[i : i + 20]}" for i in range(0, len(digits), 20)]
        texts = {field: pa.array(column, pa.string()) for field, column in {"record_id": record_ids, **columns}.items()}
        own = {column: table[column] for column in table.column_names if column not in ("person_id", *FIELDS)}
        named[name] = pa.table({**texts, **own, "true_person_id": table["person_id"]})
    return named
