"""Drive logs in their four forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from propabs import PropabsError
from propabs.datasets import read_table
from propabs.datasets._readers.tables.released import read_table_v1

BEST = np.array([1, 1, 2, 4, 3, 5, 6, 6, 7, 0])
DBM = -61.0 - 5 * np.abs(np.arange(8) - BEST[:, None] - 0.2)
RANKING = np.argsort(-DBM, axis=1)[:, :3]
RANKED = np.take_along_axis(DBM, RANKING, axis=1)
HEARD = np.where(RANKED[:, -1:] <= DBM, DBM, np.nan)
PLACES = pd.DataFrame({"x": 10.0 * np.arange(10), "y": 5.0})


def numbered(values, name, first=0):
    return pd.DataFrame(values, columns=[name.format(first + column) for column in range(values.shape[1])])


def long_log(dbm=HEARD, places=PLACES):
    rows, beams = np.nonzero(~np.isnan(dbm))
    return places.iloc[rows].assign(time=rows, beam=beams, rsrp=dbm[rows, beams]).reset_index(drop=True)


@pytest.fixture
def read(tmp_path):
    def read(log, reader=read_table, **options):
        text = log if isinstance(log, str) else log.to_csv(index=False)
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "log.csv", **{"num_beams": (8, 1), "power_unit": "db"} | options)

    return read


def check(data, dbm=HEARD, form=""):
    np.testing.assert_allclose(10 * np.log10(data.power), dbm)
    assert data.beams.tolist() == BEST.tolist()
    assert f"{form} form" in data.notes[0]


@pytest.mark.parametrize(
    "filler",
    [
        "",
        "-",
        "--",
        "n/a",
        "N/A",
        "-nan",
        "\u200b",
        0,
        -1,
        100,
        127,
        200,
        255,
        -999,
        -9999,
        32767,
        2**31 - 1,
        -(2**31),
        3.4028235e38,
    ],
)
def test_gaps_and_fillers_are_not_measured(read, filler):
    powers = numbered(HEARD, "rsrp_{}")
    data = read(PLACES.join(powers.astype(object).where(powers.notna(), filler)))
    check(data, form="wide")
    assert data.hash == read(long_log()).hash


@pytest.mark.parametrize(("filler", "offset"), [(99.9, 0), (327.67, 0), (0.1, 0), (-20, 0), (0, 58), ("lost", 0)])
def test_an_unusual_filler_is_asked_about(read, filler, offset):
    powers = numbered(HEARD + offset, "rsrp_{}")
    log = PLACES.join(powers.astype(object).where(powers.notna(), filler))
    with pytest.raises(PropabsError, match=f"--fillers {filler} "):
        read(log)
    check(read(log, fillers=filler), HEARD + offset)


def test_fillers_can_be_named(read):
    powers = numbered(HEARD, "rsrp_{}")
    floor = PLACES.join(powers.fillna(-140))
    assert "--fillers -140" in read(floor).describe()
    for fillers in (-140, [-140, 0], "-140,0"):
        check(read(floor, fillers=fillers))
    check(read(PLACES.join(powers.astype(object).where(powers.notna(), "lost")), fillers=["lost"]))
    linear = PLACES.join((10 ** (powers / 10)).fillna(2**31 - 1))
    check(read(linear, power_unit="linear"))


def test_a_sweep_at_the_floor_on_every_beam_has_no_best_beam(read):
    dbm = np.where(np.arange(10)[:, None] == 3, -140, DBM)
    wide = PLACES.join(numbered(dbm, "rsrp_{}"))
    for log in (wide, long_log(dbm)):
        assert read(log).beams.tolist() == np.delete(BEST, 3).tolist()
        assert "same power on every beam" in read(log).describe()
    assert read(wide.assign(beam=BEST)).beams.tolist() == BEST.tolist()
    assert len(read(wide, fillers="none")) == 10


def test_zero_db_can_be_a_power(read):
    for dbm in (DBM - DBM.max(axis=1, keepdims=True), DBM - DBM[0].max(), DBM + 65, np.where(DBM > -63, 10, DBM)):
        check(read(PLACES.join(numbered(dbm, "power_{}"))), dbm)
    doubtful = PLACES.join(numbered(HEARD + 42, "power_{}").fillna(0))
    with pytest.raises(PropabsError, match=r"0 dB.*--fillers 0"):
        read(doubtful)
    check(read(doubtful, fillers=[0]), HEARD + 42)
    assert not np.isnan(read(doubtful, fillers="none").power).any()


@pytest.mark.parametrize(
    "name",
    [
        "rsrp[{}]",
        "RSRP({})",
        "Beam {} (dBm)",
        "beam{}_rsrp_dbm",
        "SS-RSRP {} (dBm)",
        "RSRP (dBm) [{}]",
        "L1-RSRP SSB#{}",
        "5G NR RSRP (beam {})",
        "unit1_pwr_60ghz_{}",
        "rx\xa0power\u200b {} [dBm]\u200e",
    ],
)
def test_the_number_may_stand_anywhere(read, name):
    log = PLACES.join(numbered(HEARD, name).iloc[:, ::-1])
    check(read(log, power_unit=None if "dbm" in name.lower() else "db"))
    check(read(log.assign(beam=BEST), num_beams=None))


def test_columns_of_transmit_and_receive_beams(read):
    log = PLACES.assign(**{f"rsrp_rx{rx}_tx{tx}": DBM[:, 2 * tx + rx] for rx in range(2) for tx in range(4)})
    data = read(log, num_beams=None)
    check(data, DBM)
    assert data.num_beams == (4, 2)


def test_a_label_stands_where_no_power_disproves_it(read):
    dbm = HEARD.copy()
    dbm[2, 2] = dbm[3] = np.nan
    log = PLACES.join(numbered(dbm, "rsrp_{}"))
    data = read(log.assign(beam=BEST))
    check(data, dbm)
    assert "2 rows keep the file's own label" in data.describe()
    for other in (log, log.assign(beam=(BEST + 1) % 8)):
        assert read(other).beams.tolist() == [1, 1, 3, *BEST[4:]]
        assert "no measured power (row 5)" in read(other).describe()


@pytest.mark.parametrize(
    ("beam", "power"),
    [
        ("ssb_idx_{}", "rsrp_{}"),
        ("SSB Index [{}]", "SS-RSRP [{}] (dBm)"),
        ("top{}_beam", "top{}_power"),
        ("beam[{}]", "power[{}]"),
        ("beam{}_id", "beam{}_rsrp_dbm"),
        ("NR_SSB_Idx_SortedBy_RSRP_{}", "NR_SSB_RSRP_SortedBy_RSRP_{}"),
    ],
)
def test_ranked(read, beam, power):
    log = PLACES.join(numbered(RANKING, beam, 1)).join(numbered(RANKED, power, 1))
    check(read(log.join(numbered(RANKED / 9, "sinr_{}", 1))), form="ranked")
    with pytest.raises(PropabsError, match="ranked"):
        read(PLACES.join(numbered(RANKED, power, 1)), num_beams=(3, 1))


def test_ranked_in_other_ways(read):
    powers = PLACES.join(numbered(RANKED, "rsrp_{}"))
    log = powers.join(numbered(RANKING, "beam_{}"))
    for beam, power in (("", ""), (-1, -999), (255, 0), (0, 0)):
        check(read(log.assign(beam_3=beam, rsrp_3=power, beam_4=beam, rsrp_4=power)))
    check(read(powers.join(numbered(RANKING + 1, "b{}")), beam_prefix="b", beam_base=1))
    check(read(log.rename(columns={"beam_0": "Serving SSB", "rsrp_0": "Serving RSRP"})))
    two_ends = powers.join(numbered(RANKING // 2, "tx_beam_{}")).join(numbered(RANKING % 2, "rx_beam_{}"))
    check(read(two_ends, num_beams=(4, 2)))
    assert read(log.assign(rsrp_1=log.rsrp_0)).beams.tolist() == BEST.tolist()  # the tool's rank settles a tie
    with pytest.raises(PropabsError, match="row 10, column 'beam_0': 7 is outside"):
        read(log, num_beams=(7, 1))
    for size in (None, (8, 1)):
        with pytest.raises(PropabsError, match=r"ranked.*--beam-prefix"):
            read(powers, num_beams=size)
    with pytest.raises(PropabsError, match="sorted in each row"):
        read(PLACES.join(numbered(np.sort(DBM), "rsrp_{}")))
    assert read(powers, num_beams=None, form="wide").beams.tolist() == [0] * 10


STANDING = PLACES.assign(x=[0.0, 0, 0, 10, 20, 30, 30, 40, 50, 60])
LONG = {
    "timed": long_log(),
    "untimed": long_log().drop(columns="time"),
    "sorted by beam": long_log().sort_values("beam", kind="stable"),
    "spelled": long_log().set_axis(["x", "y", "Time stamp", "SSB\xa0Index", "SS-RSRP (dBm)"], axis=1).assign(RSSI=-9),
    "creeping": long_log().assign(y=lambda log: log.y + 0.01 * log.groupby("time").cumcount()),
    "with fillers": long_log(np.nan_to_num(HEARD)),
    "with a copy": pd.concat([long_log(), long_log()[4:5]]),
    "standing": long_log(places=STANDING),
    "standing untimed": long_log(np.nan_to_num(HEARD, nan=-999), STANDING).drop(columns="time"),
    "standing, strongest first": long_log(places=STANDING)
    .sort_values(["time", "rsrp"], ascending=[True, False])
    .drop(columns="time"),
}


@pytest.mark.parametrize("kind", LONG)
def test_long(read, kind):
    data = read(LONG[kind])
    order = np.argsort(data.positions[:, 0], kind="stable")
    np.testing.assert_allclose(10 * np.log10(data.power[order]), HEARD)
    assert data.beams[order].tolist() == BEST.tolist()
    assert "long form" in data.notes[0]


def test_long_with_both_ends_and_drives(read):
    log = long_log().assign(
        rx_beam=lambda log: log.beam % 2, beam=lambda log: log.beam // 2, drive=lambda log: log.x > 25
    )
    for named in (log, log.rename(columns={"beam": "tx_beam"})):
        check(data := read(named, num_beams=(4, 2)))
        assert data.groups.tolist() == [0] * 3 + [1] * 7


def test_what_may_be_long_is_asked_about(read):
    own_times = long_log().assign(time=np.arange(30))
    own_places = long_log(DBM).assign(time=np.arange(80), x=np.arange(80) / 10)
    strongest_first = long_log().sort_values(["time", "rsrp"], ascending=[True, False])
    for log, dbm in ((own_times, HEARD), (own_places, DBM), (strongest_first.assign(time=np.arange(30)), HEARD)):
        with pytest.raises(PropabsError, match=r"--form long.*--form serving"):
            read(log)
        check(read(log, form="long"), dbm)
    assert len(read(own_times, form="serving")) == 30
    for log in (long_log(), strongest_first, strongest_first.drop(columns="time")):
        unnamed = log.rename(columns={"rsrp": "value"})
        with pytest.raises(PropabsError, match=r"--power (NAME|value)"):
            read(unnamed)
        check(read(unnamed, power="value"))
    with pytest.raises(PropabsError, match=r"--power (NAME|value)"):
        read(own_times.rename(columns={"rsrp": "value"}))
    assert "gives the cells 0, 1" in read(long_log().assign(PCI=np.arange(30) % 2)).describe()


def test_long_logs_that_would_pass_for_best_beams_are_refused(read):
    fast = long_log(DBM).assign(time=np.arange(80), x=np.arange(80.0))
    strongest_first = long_log(DBM).sort_values(["time", "rsrp"], ascending=[True, False])
    for log in (fast, strongest_first.assign(time=np.arange(80), x=np.arange(80) / 10)):
        with pytest.raises(PropabsError, match="--form long"):
            read(log)
        check(read(log, form="long"), DBM)
    two = np.where(RANKED[:, 1:2] <= DBM, DBM, np.nan)
    with pytest.raises(PropabsError, match=r"--power (NAME|value)"):
        read(long_log(two).rename(columns={"rsrp": "value"}))
    merged = long_log()
    merged.loc[merged.time.duplicated(), ["x", "y"]] = np.nan
    for form in (None, "long"):
        with pytest.raises(PropabsError, match="row 3: only the first row of each sweep"):
            read(merged, form=form)
    check(read(merged.ffill()))


@pytest.mark.parametrize(("name", "prefix"), [("idx_{}", "idx"), ("ID{}", "id"), ("top{}_id", "topid")])
def test_numbers_beside_powers_are_asked_about(read, name, prefix):
    by_number = np.sort(RANKING, axis=1)
    log = PLACES.join([numbered(by_number, name), numbered(np.take_along_axis(DBM, by_number, axis=1), "rsrp_{}")])
    with pytest.raises(PropabsError, match=f"--beam-prefix {prefix} "):
        read(log, num_beams=None)
    check(read(log, beam_prefix=prefix))


SERVING = PLACES.assign(beam=BEST, rsrp=RANKED[:, 0])


@pytest.mark.parametrize(
    "log",
    [
        SERVING,
        SERVING.assign(time=range(10), rsrp="no service"),
        SERVING.assign(x=STANDING.x),
        SERVING.assign(x=STANDING.x, time=range(10)),
        SERVING.assign(x=0, time=range(10)),
        SERVING.assign(x=0, beam=[3, 3, 3, 4, 4, 3, 3, 5, 5, 5]),
        SERVING.assign(time=np.arange(10) // 2),
        SERVING.loc[SERVING.index.repeat(4)].assign(time=lambda log: log.x),
        SERVING.rename(columns={"rsrp": "RSRP_0"}),
        SERVING.assign(n1_rsrp=-90, n2_rsrp=-95),
    ],
)
def test_the_serving_beam_alone(read, log):
    data = read(log)
    assert data.beams.tolist() == log.beam.tolist()
    assert data.power is None
    assert data.hash == read(log.rename(columns={"beam": "Serving SSB Index"})).hash


def test_groups_are_as_they_look(read):
    drives = ["run 1", "run\xa01", "\u200brun\u20091 ", "Run  1\ufeff", "r\xe9 2", "re\u0301 2", "r\xe9\u2060 2"]
    assert read(SERVING[:7].assign(drive=drives)).groups.tolist() == [0, 0, 0, 0, 1, 1, 1]


def test_many_columns(read):
    def table(pairs):
        return "x,y," + ",".join(f"power_{pair}" for pair in range(pairs)) + "\n0,0" + ",1" * (pairs - 1) + ",2\n"

    assert read(table(16_000), num_beams=None).beams.tolist() == [15_999]
    for pairs in (65_537, 140_000):
        with pytest.raises(PropabsError, match=r"limit of.*65,536 beam pairs"):
            read(table(pairs), num_beams=None)


RELEASED = {
    "whole": ("x,y,drive,power_0,power_1\n0,0,a,1,2\n9,0,b,4,3\n", True, "c27964b51160d6a3"),
    "serving": ("time,lat,lon,beam,rsrp\n0,48,11,1,-70\n1,48,11,0,-71\n2,48.1,11,1,-72\n", True, "ffbbcf8b393dee3f"),
    "gaps": ("x,y,power_0,power_1\n0,0,1,\n9,0,4,3\n", False, "06c6a9f8bc0faaf7"),
    "filler": ("x,y,power_0,power_1\n0,0,1,2147483647\n9,0,4,3\n", False, "0db44bd0d06850f7"),
    "long": ("time,x,y,beam_id,power\n0,0,0,0,1\n0,0,0,1,2\n1,9,0,0,4\n1,9,0,1,3\n", False, "a22eaf3564f8c7fe"),
    "ranked": ("x,y,ssb_0,ssb_1,power_0,power_1\n0,0,1,0,2,1\n9,0,0,1,4,3\n", False, "7837903054277fb8"),
    "spaces": ("x,y,beam,drive\n0,0,0,a 1\n9,0,1,a\xa01\n", False, "d833601e5c2cc23e"),
    "brackets": ("x,y,beam,power[0],power[1]\n0,0,0,1,2\n9,0,0,4,3\n", False, "7490d9427ce28847"),
}


@pytest.mark.parametrize("kind", RELEASED)
def test_the_first_releases_hashes_stay_within_reach(read, kind):
    text, read_rightly, digest = RELEASED[kind]
    assert read(text, read_table_v1, num_beams=(2, 1), power_unit=None).hash.startswith(digest)
    assert read(text, num_beams=(2, 1), power_unit=None).hash.startswith(digest) == read_rightly


@given(
    st.sampled_from(
        ["x,y,time,beam,rsrp", "x,y,beam,rx_beam,rsrp", "x,y,beam,rsrp,beam_1,rsrp_1", "x,y,beam,rsrp_0,rsrp_1"]
    ),
    st.lists(
        st.lists(st.sampled_from(["0", "0", "1", "1", "", "-1", "-70", "-999", "inf", "-inf"]), min_size=6, max_size=6),
        max_size=8,
    ),
    st.sampled_from([None, "long"]),
    st.sampled_from(["db", "linear"]),
    st.booleans(),
)
def test_any_log_gives_a_sound_dataset_or_our_error(read, header, rows, form, unit, drop_invalid):
    text = "\n".join([header, *(",".join(row[: header.count(",") + 1]) for row in rows)])
    try:
        data = read(text, num_beams=(2, 1), form=form, power_unit=unit, drop_invalid=drop_invalid)
    except PropabsError:
        return
    assert set(data.beams) <= {0, 1}
    if data.power is not None:
        assert not ((data.power < 0) | np.isinf(data.power)).any()
        assert not (data.power > data.power[np.arange(len(data)), data.beams, None]).any()
