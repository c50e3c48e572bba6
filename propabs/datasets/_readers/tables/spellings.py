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
_CELL_ENDING = re.compile("(nr|ssb|serving|pscell|pcell|dl|value|no|number)+$")  # as in pci_nr
_MAY_BE_CELL = re.compile("pci|cell(?!ular)|^(gnb|site|trp|bs|basestation|station|mast)(id|name|idx|index|no)?$")
_OTHER_RADIO = re.compile(r"lte(?![a-z])|(?<![a-z])(lte|[234]g(?!hz)|e-?utra|earfcn|anchor|umts|wcdma|gsm|enb|enodeb)")
_CARRIER = re.compile(
    "arfcn|gscn|^(nr|rf|ue|dl|ssb|serving|cent(er|re)|carrier|component)*"
    "(band|(freq|frequency)(band)?|carrier|channel|cc)(id|idx|index|no|number|[kmg]?hz)?$"
)
_RUN = re.compile(
    "(test|drive)?(run|lap|pass|route|session|walk|flight|trial|trajectory)(id|idx|index|no|nr|num|number)?"
)
_QUANTITY = re.compile(
    "speed|velocity|accel|altitude|^alt$|accuracy|dop$|sat(s|ellites)|temp|battery|distance|course|bearing|heading|"
    "rsrp|rsrq|rssi|sinr|snr|cqi|mcs|bler|throughput|time|^(ms|milli|sec|micro|nano)|frame|sfn|slot|^(num|count)|count$"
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


def plain_cell_stem(stem: str) -> str:
    """Without a number, or a word for the radio, after the cell's."""
    return _CELL_ENDING.sub("", re.sub(r"\d", "", stem))


def may_name_cell(stem: str) -> bool:
    return bool(_MAY_BE_CELL.search(stem)) and not (says_neighbour(stem) or is_quantity(stem) or names_a_carrier(stem))


def is_other_radio(name: str) -> bool:
    """Whether a column is about a radio without beams, such as the LTE cell that a 5G phone also holds."""
    return bool(_OTHER_RADIO.search(name.casefold()))


def names_a_carrier(stem: str) -> bool:
    return bool(_CARRIER.search(stem)) and not says_neighbour(stem) and "scell" not in stem.replace("pscell", "")


def names_a_run(stem: str) -> bool:
    return bool(_RUN.fullmatch(stem))


def is_quantity(stem: str) -> bool:
    """Whether a column measures or counts something, and so names no carrier, cell or run."""
    return bool(_QUANTITY.search(stem))


def says_neighbour(stem: str) -> bool:
    return bool(_NEIGHBOUR.search(stem))


def counts_sweeps(stem: str) -> bool:
    """Whether a column that tells sweeps apart holds their numbers, and no time."""
    return any(re.fullmatch(words, stem) for words in (_TIMES[0], _TIMES[2]))


def says_db(name: str) -> bool:
    return bool(_DECIBELS.search(name.casefold()))


def says_ranked(name: str) -> bool:
    return bool(_RANKED.search(name.casefold()))
