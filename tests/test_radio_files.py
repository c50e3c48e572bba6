"""Element patterns and codebooks in the forms that people hold, against the formulas that made them."""

from contextlib import chdir

import numpy as np
import pytest
from scipy.io import savemat
from support import cli_ok, cli_refusal
from test_radios import config, masts

from propabs import PropabsError
from propabs._pose import pattern_directions
from propabs._programs.inspecting_antennas import inspect_antenna, is_antenna_file
from propabs.datasets import simulate
from propabs.radio import Link, PlanarArray, dft_codebook, read_codebook, sector_codebook

LINE, PANEL = PlanarArray((8, 1)), PlanarArray((8, 2))
ANGLES = np.linspace(-49, 49, 8)
BEAMS = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES)), np.arange(8)))
PHASES = np.angle(BEAMS)
GRID = sector_codebook(PANEL, (8, 2), (100, 60))


def saved(folder, table, name="table.npy"):
    np.save(folder / name, table)
    return folder / name


def likeness(ours, theirs):
    return (np.abs((ours * theirs.conj()).sum(axis=1)) / np.linalg.norm(theirs, axis=1)).min()


def lopsided(ahead, left, up):
    return 5 * np.exp(3 * (ahead - 1) + 0.4 * left - 0.2 * up)


def chamber(front, first_phi, columns=72):
    """`lopsided` in steps of 5 degrees. Facing +z, the element's top is -x, as on an array that is then stood up."""
    theta, phi = np.radians(np.meshgrid(np.arange(37) * 5, first_phi + np.arange(columns) * 5, indexing="ij"))
    x, y, z = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return lopsided(*{"x": (x, y, z), "y": (y, -x, z), "z": (z, y, -x)}[front])


@pytest.mark.parametrize("columns", [72, 73])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("first_phi", [-180, 0])
@pytest.mark.parametrize("front", "xyz")
def test_an_element_in_any_frame_is_asked_about_and_then_has_its_true_gains(
    tmp_path, front, first_phi, transposed, columns
):
    table = chamber(front, first_phi, columns)
    file = saved(tmp_path, table.T if transposed else table)
    frame = f"front_{front}{'_phi_from_0' * (first_phi == 0)}{'_transposed' * transposed}"
    if frame == "front_x":
        frame = None
    else:
        with pytest.raises(PropabsError, match=rf"peak at theta = .*[= ]{frame}[ .]"):
            PlanarArray(element=file).response(np.eye(3))
    directions = pattern_directions(14, 23)
    gains = np.abs(PlanarArray((1, 1), (1, 1), (0, 90, 0), file, None, frame).response(directions)[..., 0, 0]) ** 2
    np.testing.assert_allclose(gains, lopsided(*np.moveaxis(directions, -1, 0)), rtol=0.02)


@pytest.mark.parametrize("shape", [(19, 36), (19, 37), (37, 36), (5, 8), (5, 9)])
def test_an_element_in_our_frame_keeps_every_number(tmp_path, shape, capsys):
    ahead, _, up = np.moveaxis(pattern_directions(*shape), -1, 0)
    for table in (5 * ahead.clip(0) ** 2 + 0.01, 1.5 * (1 - up**2), np.ones(shape)):
        array = PlanarArray(element=saved(tmp_path, table), panels_deg=[(0, 90, 0), (90, 90, 0)])
        assert all(np.array_equal(panel.measured_gains, table) for panel in array.turned(9).panels())
        assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_peak_that_no_frame_explains_gets_a_warning(tmp_path, capsys):
    PlanarArray(element=saved(tmp_path, 3 * pattern_directions(19, 36)[..., 2].clip(max=0) ** 2)).response(np.eye(3))
    assert "has its peak at theta = 180" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "array", "layout", "right"),
    [
        (BEAMS.T, LINE, "columns", BEAMS),
        (BEAMS[:5].T, LINE, "columns", BEAMS[:5]),
        (sector_codebook(LINE, (8, 1), (120, 9)).T, LINE, "columns", sector_codebook(LINE, (8, 1), (120, 9))),
        (GRID.T, PANEL, "columns", GRID),
        (GRID.reshape(16, 8, 2).reshape(16, 16, order="F"), PANEL, "xfirst", GRID),
        (PHASES, LINE, "radians", BEAMS),
        (PHASES + 0j, LINE, "radians", BEAMS),
        (np.unwrap(PHASES), LINE, "radians", BEAMS),
        (PHASES.T % (2 * np.pi), LINE, "columns_radians", BEAMS),
        (np.degrees(PHASES).astype(np.int16), LINE, "degrees", BEAMS),
        (np.degrees(PHASES[2:3]), LINE, "degrees", BEAMS[2:3]),
        (PHASES / 2 / np.pi % 1, LINE, "turns", BEAMS),
        ((np.rint(PHASES / np.pi * 32) % 64).astype(np.uint8), LINE, "6bit", BEAMS),
    ],
)
def test_a_codebook_in_another_form_is_asked_about_and_the_advice_gives_its_beams(
    tmp_path, table, array, layout, right
):
    file = saved(tmp_path, table)
    with pytest.raises(PropabsError, match=f"To confirm, add codebook.tx.layout={layout} "):
        read_codebook(file, array)
    assert likeness(read_codebook(file, array, layout), right) > 0.999


@pytest.mark.parametrize(
    ("table", "array"),
    [
        (BEAMS, LINE),
        (BEAMS * np.hamming(8), LINE),
        (np.exp(0.5j * np.pi * np.rint(PHASES / np.pi * 2)), LINE),
        (sector_codebook(LINE, (8, 1), (120, 9)), LINE),
        (dft_codebook(PANEL), PANEL),
        (dft_codebook(PANEL, 2), PANEL),
        (GRID, PANEL),
        (np.array([[1, 1], [1, -1]]), PlanarArray((2, 1))),
    ],
)
def test_rows_of_weights_are_read_as_they_are_without_a_doubt(tmp_path, table, array, capsys):
    beams = table.astype(complex)
    assert np.array_equal(read_codebook(saved(tmp_path, table), array), beams / np.linalg.norm(beams, axis=1)[:, None])
    assert "warning" not in capsys.readouterr().err


def test_what_the_numbers_cannot_tell_gets_a_warning(tmp_path, capsys):
    for table, doubt in ((np.fft.fftshift(dft_codebook(LINE), 0), "is square"), (np.eye(8), "real weights")):
        assert likeness(read_codebook(saved(tmp_path, table), LINE), table) == pytest.approx(1)
        assert doubt in capsys.readouterr().err


def test_matlab_and_text_files(tmp_path, capsys):
    savemat(tmp_path / "plain.mat", {"W": BEAMS, "angles": ANGLES, "fc": 28e9, "name": "mine"})
    savemat(tmp_path / "struct.mat", {"book": {"W": BEAMS, "N": 8}}, do_compression=True)
    np.savetxt(tmp_path / "numpy.txt", BEAMS)
    (tmp_path / "matlab.csv").write_text("\n".join(",".join(f"{w.real}{w.imag:+}i" for w in row) for row in BEAMS))
    for file in tmp_path.iterdir():
        np.testing.assert_allclose(read_codebook(file, LINE), BEAMS / 8**0.5)
        assert "-49, -35, -21, -7, 7, 21, 35, 49 degrees" in capsys.readouterr().err
    savemat(tmp_path / "two.mat", {"re": BEAMS.real, "im": BEAMS.imag})
    (tmp_path / "cut.mat").write_bytes((tmp_path / "plain.mat").read_bytes()[:300])
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file")
    (tmp_path / "head.csv").write_text("a,b\n1,2")
    for name, message in (
        ("two.mat", "one numeric"),
        ("cut.mat", "damaged"),
        ("new.mat", "-v7"),
        ("head.csv", "header"),
    ):
        with pytest.raises(PropabsError, match=message):
            read_codebook(tmp_path / name, LINE)


def test_wrong_answers_are_named(tmp_path):
    for layout, message in (("colums", "must say"), ("rows_columns", "must say"), ("degrees", "complex weights")):
        with pytest.raises(PropabsError, match=message):
            read_codebook(saved(tmp_path, BEAMS), LINE, layout)
    for element, frame, message in (("tr38901", "front_z", "left out"), ("gains.npy", "z", "must be front_x")):
        with pytest.raises(PropabsError, match=message):
            PlanarArray(element=element, element_frame=frame)


def test_the_settings_give_the_dataset_of_the_file_in_our_form(tmp_path):
    def hash_of(element, beams, answers=""):
        files = f"arrays.tx.element={saved(tmp_path, element, 'e.npy')} codebook.tx.path={saved(tmp_path, beams)}"
        return simulate(masts(), config(f"arrays=upright arrays.tx.shape=8x1 {files} {answers}").link()).hash

    ours, answers = chamber("x", -180), "arrays.tx.element_frame=front_x_phi_from_0 codebook.tx.layout=columns"
    assert hash_of(np.roll(ours, 36, axis=1), BEAMS.T, answers) == hash_of(ours, BEAMS)
    assert not [key for key in config().params() if "frame" in key or "layout" in key]


def test_fit_asks_and_tells(tmp_path):
    masts(count=1)[0].save(tmp_path / "trace.npz")
    fit = "fit", "trace.npz", "model=prior", "arrays.tx.shape=8x1", "codebook=file", "codebook.tx.path=table.npy"
    with chdir(saved(tmp_path, np.degrees(PHASES)).parent):
        assert "codebook.tx.layout=degrees" in cli_refusal(*fit)
        assert "They point at -49, -35" in cli_ok(*fit, "codebook.tx.layout=degrees").stderr


CUTS = np.abs(BEAMS @ np.exp(-1j * np.pi * np.outer(np.arange(8), np.sin(np.radians(np.arange(-90, 91)))))) ** 2


@pytest.mark.parametrize(
    ("table", "shown"),
    [
        (BEAMS, "0 -49.0 9.0"),
        (np.degrees(PHASES), "7 49.0 9.0"),
        (chamber("z", 0), "element_frame=front_z"),
        (Link(rx_array=PlanarArray((1, 4), element="tr38901", panels_deg=[(90, 90, 0)])).rx_pattern(), "0 90 90 14.0"),
        (CUTS, "1 55 0.0"),
    ],
    ids=["weights", "phases", "element", "receive pattern", "cuts"],
)
def test_inspect_shows_where_the_beams_point(tmp_path, table, shown, capsys):
    file = saved(tmp_path, table)
    assert is_antenna_file(file, [])
    inspect_antenna(file, [], None, tmp_path / "beams.png")
    assert shown in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "beams.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(PropabsError, match="no effect"):
        inspect_antenna(file, ["seed=1"], None, tmp_path / "beams.png")


def test_a_logs_arrays_are_no_antenna(tmp_path):
    data = simulate(masts(count=1), Link(PlanarArray((8, 8))))
    road = np.column_stack([np.linspace(33, 34, 50), np.linspace(-112, -111, 50)])
    powers = data.power, data.power.reshape(-1, 64, 4), 10 * np.log10(data.power), CUTS.T
    for table in (data.positions, road, data.beams, *powers):
        assert not is_antenna_file(saved(tmp_path, table), [])
    np.savez(tmp_path / "log.npz", pos=data.positions, power=data.power)
    (tmp_path / "log.csv").write_text("x,y,beam\n1,2,3\n")
    assert not any(is_antenna_file(tmp_path / name, []) for name in ("log.npz", "log.csv", "missing.npy"))
