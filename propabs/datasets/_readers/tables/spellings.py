"""How logging tools spell the columns of beam numbers, powers, times and cells."""

import re
from dataclasses import dataclass

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_ORDINAL = re.compile(rf"(?<![a-z])({'|'.join(_ORDINALS)})(?!s(?![a-z])|ary)|(?<=\d)(st|nd|rd|th)(?![a-z])")
_DECIBELS = re.compile(r"db(m|w|fs)?(?![a-z])")
_UNIT = re.compile(r"[(\[][^)\]\d]*[)\]]")
_RADIO_TERMS = re.compile(r"(?<![a-z\d])([45]g|l[13]|fr[12])(?!\d)|(?<!\d)\d+ ?ghz")  # their digits count nothing
_SORTED_BY = re.compile(r"(sorted|ordered|ranked)[\W_]*by[\W_]*(ss[\W_]*)?(rsrp|rsrq|rssi|sinr|power)")
_RANKED = re.compile(rf"top|rank|best|strongest|sorted|nbr|neighbo|\d(st|nd|rd|th)|{'|'.join(_ORDINALS)}")

_NUMBER = "(id|idx|index|no|nr|num|number)?"
_BEAM = re.compile(
    rf"(beam(pair)?|ssb(ri)?|ssblock|sector|codeword|csirs|^cri|^pair){_NUMBER}(best|top|rank|serving|nbr|n|[tr]x)*$"
)
_BARE_NUMBER = re.compile("(best|top|rank)?(id|idx|ind|index|no|nr|num|number|b|cw)(best|top|rank)?")
_OTHER_BEAM = re.compile("^(num|count|total)|prev|next|pred|worst")
_POWERS = (
    "rsrp",
    "power|pwr|^prx|rss(?!i|sinr|b(?!eam))",
    "rssi",
    "snr|sinr|gain|level|rxlev|signal|strength",
)  # the likeliest first
WEAK_POWER = len(_POWERS) - 1  # such a word names the power only where the log needs one
_OTHER_POWER = re.compile("(tx|transmit|noise|pusch|pucch|battery)(power|pwr|gain|level)|headroom|rsrq")
_TIMES = (
    f"(sweep|scan|burst){_NUMBER}",
    "(gps|utc|unix|epoch|system|local|log|elapsed|measurement)?(time(stamp)?|date(time)?|t|ts|utc|epoch)"
    "(s|ms|us|ns|sec|seconds|utc)?",
    f"(sample|snapshot|frame|report|measurement){_NUMBER}",
)
_CELLS = (  # the likeliest first
    "pci$|phys(ical)?(layer)?cellid(entity)?$",
    "cellid(entity)?$|^(serving|best|top|nr|nbr|neighbou?r)?cell(name|index|idx|no|number)?(best|top)?$|^nci$",
)
_NEIGHBOUR = re.compile("nbr|neighbo|^n(pci|cell)|prev|next|target")


@dataclass(frozen=True)
class Family:
    """Columns whose names differ in one number only, as (number, column) in order. `before` stands before it."""

    before: str
    after: str
    members: list[tuple[int, int]]

    @property
    def stem(self) -> str:
        return self.before + self.after

    @property
    def numbers(self) -> list[int]:
        return [number for number, _ in self.members]

    @property
    def columns(self) -> list[int]:
        return [column for _, column in self.members]


def _words(name: str) -> str:
    text = _SORTED_BY.sub(" ", _DECIBELS.sub(" ", _UNIT.sub(" ", name.casefold())))
    return _ORDINAL.sub(lambda word: str(_ORDINALS.index(word[1]) + 1) if word[1] else "", _RADIO_TERMS.sub(" ", text))


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def stem_of(name: str) -> str:
    """A header without its case, unit and punctuation."""
    return _squeezed(_words(name))


def families(header: dict[int, str]) -> list[Family]:
    """A name with several numbers belongs to the largest family that it could be in."""
    found: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for column, name in header.items():
        text = _words(name)
        for digits in re.finditer(r"(?<!\d)\d{1,9}(?!\d)", text):
            around = _squeezed(text[: digits.start()]), _squeezed(text[digits.end() :])
            found.setdefault(around, []).append((int(digits[0]), column))
    chosen, taken = [], set[int]()
    for around, members in sorted(found.items(), key=lambda entry: -len(entry[1])):
        if taken.isdisjoint(column for _, column in members):
            chosen.append(Family(*around, sorted(members)))
            taken.update(chosen[-1].columns)
    return chosen


def power_grid(header: dict[int, str]) -> list[tuple[int, int, int]]:
    """The columns called like `rsrp_tx3_rx1`, as (transmit beam, receive beam, column) in order."""
    grid = []
    for column, name in header.items():
        tx, rx = (re.search(rf"{end}[\W_]*(?:beam)?[\W_]*(\d{{1,9}})", name.casefold()) for end in ("tx", "rx"))
        if tx and rx and power_rank(stem_of(name)) in range(WEAK_POWER):
            grid.append((int(tx[1]), int(rx[1]), column))
    return sorted(grid)


def power_rank(stem: str) -> int | None:
    """0 for the likeliest name of a received power; None for what is no such name."""
    if _OTHER_POWER.search(stem):
        return None
    return next((rank for rank, words in enumerate(_POWERS) if re.search(words, stem)), None)


def beam_role(stem: str) -> str | None:
    if not _BEAM.search(stem) or _OTHER_BEAM.search(stem) or power_rank(stem) is not None:
        return None
    if re.search("(rx|ue|receive)(beam|sector)|(beam|sector).*rx$", stem):
        return "rx_beam"
    return "tx_beam" if re.search("(tx|bs|gnb|transmit)(beam|sector)|(beam|sector).*tx$", stem) else "beam"


def may_be_beam(stem: str) -> bool:
    """Whether the name says that the column numbers something, but not what."""
    return bool(_BARE_NUMBER.fullmatch(stem))


def time_columns(stems: dict[int, str]) -> list[int]:
    """A sweep's number; or the date and the time; or a sample's number."""
    found = ([column for column, stem in stems.items() if re.fullmatch(words, stem)] for words in _TIMES)
    return next(filter(None, found), [])


def cell_rank(stem: str) -> int | None:
    """0 for the likeliest name of a cell column; None for what is no such name."""
    return next((rank for rank, words in enumerate(_CELLS) if re.search(words, re.sub(r"\d", "", stem))), None)


def says_neighbour(stem: str) -> bool:
    return bool(_NEIGHBOUR.search(stem))


def counts_sweeps(stem: str) -> bool:
    """Whether a column that tells sweeps apart holds their numbers, and no time."""
    return any(re.fullmatch(words, stem) for words in (_TIMES[0], _TIMES[2]))


def says_db(name: str) -> bool:
    return bool(_DECIBELS.search(name.casefold()))


def says_ranked(name: str) -> bool:
    return bool(_RANKED.search(name.casefold()))
