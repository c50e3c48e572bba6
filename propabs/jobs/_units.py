"""Values that are almost surely in the wrong unit. They are never corrected: the user is told, and decides."""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

_SUBCARRIER = 15e3  # Hz; the narrowest in LTE and 5G
_CARRIERS = (100e6, 3e12)  # Hz; from FM radio to the end of the radio spectrum
_MOST_DBM = 80  # 100 kW; a mmWave base station radiates at most 75 dBm, its array's gain included
_LEAST_SPACING = 0.1  # wavelengths; half a wavelength, in metres, is less than this above 1.5 GHz
_LEAST_LENGTH = 0.01  # m; 0.01 degrees of latitude are a kilometre
_CITIES = {"munich": (48.14, 11.57), "etoile": (48.87, 2.30), "florence": (43.77, 11.26)}
_CITIES["san_francisco"] = (37.78, -122.42)
_CITY_RADIUS = 0.1  # degrees

_Settings = dict[str, Any]


def unit_doubts(settings: _Settings) -> list[str]:
    """A sentence for each doubtful value. `settings` has dotted keys, and need not have been checked."""
    return [
        f"{key}={_shown(settings[key])} {doubt}"
        for key, numbers in _numeric(settings)
        for rule, keys in _RULES.items()
        if key in keys and (doubt := rule(numbers, key, settings))
    ]


def _bandwidth(numbers: list[float], key: str, settings: _Settings) -> str | None:
    hertz, carrier = numbers[0], dict(_numeric(settings)).get("scene.frequency", [0])[0]
    if 0 < hertz < _SUBCARRIER:
        return f"is in Hz, and narrower than one subcarrier. For {hertz:g} MHz write {hertz:g}e6."
    if hertz > carrier >= _CARRIERS[0]:
        return "is in Hz, and wider than the carrier frequency. For 200 MHz write 200e6."
    return None


def _frequency(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if _CARRIERS[0] <= numbers[0] <= _CARRIERS[1]:
        return None
    return "is in Hz, and far from any cellular band. For 26 GHz write 26e9."


def _power(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if numbers[0] <= _MOST_DBM:
        return None
    return f"is in dBm, and over 100 kW. For {numbers[0]:g} mW write {10 * math.log10(numbers[0]):.3g}."


def _mast(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if len(numbers) < 2 or settings.get("scene.mast_unit") == "degrees":
        return None
    x, y = numbers[:2]
    city = _CITIES.get(str(settings.get("scene.source")))
    names_the_city = city is not None and min(math.dist((x, y), city), math.dist((y, x), city)) < _CITY_RADIUS
    # Nobody places a mast to a tenth of a millimetre, while a computed number has more digits than a GPS gives.
    fewest, most = sorted((_decimals(x), _decimals(y)))
    is_like_gps = fewest >= 3 and 4 <= most <= 8 and min(abs(x), abs(y)) <= 90 and max(abs(x), abs(y)) <= 180
    if not (names_the_city or is_like_gps):
        return None
    return (
        "looks like a latitude and a longitude, but is read as metres from the scene's origin. Give x, y, z in m. "
        "A scene from a map takes degrees with scene=map."
    )


def _spacing(numbers: list[float], key: str, settings: _Settings) -> str | None:
    shape = dict(_numeric(settings)).get(key.replace("spacing", "shape"), [2, 2])
    if not any(0 < distance < _LEAST_SPACING and count > 1 for distance, count in zip(numbers, shape, strict=False)):
        return None
    return "looks like metres, but is in wavelengths. For half a wavelength write 0.5."


def _angles(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if max(map(abs, numbers)) > 2 * math.pi + 0.01 or not any(map(_is_round_in_degrees, numbers)):
        return None
    degrees = [round(math.degrees(angle)) for angle in numbers]
    return f"looks like radians, but is in degrees. If so, write {_shown(degrees if degrees[1:] else degrees[0])}."


def _is_round_in_degrees(radians: float) -> bool:
    """Whether it is, to its last digit, a multiple of 15 degrees; with three decimals, of 5 degrees."""
    decimals = min(_decimals(radians), 3)
    step = math.radians(15 if decimals == 2 else 5)
    steps = round(radians / step)
    return decimals >= 2 and steps != 0 and abs(radians - steps * step) < 0.6 * 10**-decimals


def _share(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if not 1 <= numbers[0] < 100:
        return None
    return f"is a share, not a percentage. For {numbers[0]:g}% write {numbers[0] / 100:g}."


def _count(numbers: list[float], key: str, settings: _Settings) -> str | None:
    return "is a number of users, not a share of them." if 0 < numbers[0] < 1 else None


def _length(numbers: list[float], key: str, settings: _Settings) -> str | None:
    if not 0 < numbers[0] < _LEAST_LENGTH:
        return None
    return "is under a centimetre. It is in metres, also where the positions were given in degrees."


_RULES: dict[Callable[[list[float], str, _Settings], str | None], tuple[str, ...]] = {
    _bandwidth: ("data.bandwidth",),
    _frequency: ("scene.frequency",),
    _power: ("data.tx_power_dbm",),
    _mast: ("scene.bs_position",),
    _spacing: ("arrays.tx.spacing", "arrays.rx.spacing"),
    _angles: (
        "arrays.tx.orientation_deg",
        "arrays.rx.orientation_deg",
        "stream.turn_deg",
        "split.orientation_error_deg",
        "pose.yaw_deg",
        "pose.pitch_deg",
        "pose.roll_deg",
        "blockage.phi_deg",
        "blockage.theta_deg",
        "codebook.tx.span_deg",
        "codebook.rx.span_deg",
    ),
    _share: ("split.test_fraction", "calibration.risk", "calibration.fraction"),
    _count: ("split.train_size",),
    _length: ("model.bin_size", "split.block_size", "scene.cell_size", "stream.block_radius"),
}


def _numeric(settings: _Settings) -> Iterator[tuple[str, list[float]]]:
    for key, value in settings.items():
        numbers = value if isinstance(value, list) else [value]
        if numbers and all(type(number) in (int, float) and abs(number) < 1e100 for number in numbers):
            yield key, numbers


def _decimals(number: float) -> int:
    return max(0, -int(Decimal(repr(number)).normalize().as_tuple().exponent))


def _shown(value: Any) -> str:
    return f"[{','.join(map(_shown, value))}]" if isinstance(value, list) else f"{value:.9g}"
