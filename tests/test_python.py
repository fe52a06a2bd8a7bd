"""The Python package against the command: the same volumes, from any kind of array."""

import html
import json
import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from package import POSE, arrays, lamino, python
from services import memory_node
from support import AXIS, GEOMETRY, ROOT, TILT, contents, distance, read, recon, use_standins, write
from support import lamino as command

QUICK = POSE | {"iterations": 2, "quiet": True}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {}),
        ("--method fbp --fbp-filter hann --binning 1", {"method": "fbp", "fbp_filter": "hann", "binning": 1}),
        (
            "--alpha 0.01 --shape 12,40,41 --pad none --iterations 3 --preconditioner off",
            {"alpha": 0.01, "shape": (12, 40, 41), "pad": "none", "iterations": 3, "preconditioner": False},
        ),
        (
            "--iterations 2 --exclude-views 3,10-12 --blocked-views [[0,0.3]] --remove-stripe-method fw",
            {
                "iterations": np.int64(2),
                "exclude_views": [3, range(10, 13)],
                "blocked_views": np.array([[0, 0.3]]),
                "remove_stripe_method": "fw",
                "memory_limit": 4e9,
                "alpha": None,
            },
        ),
    ],
)
def test_the_volume_is_the_commands_bit_for_bit(scan, flags, keywords):
    wanted, stats = recon(f"scan.h5 {GEOMETRY} {flags}")
    before = contents()
    for given in [{"scan": Path("scan.h5")}, arrays(scan), {"scan": lamino.read("scan.h5")}]:
        result = lamino.reconstruct(**given, **POSE, **keywords)
        assert result.volume.dtype == np.float32 and result.volume.shape == result.shape == wanted.shape
        assert result.volume.tobytes() == wanted.tobytes()
        assert result.stats.keys() == stats.keys() and result.stats["objective"] == stats["objective"]
    assert contents() == before


def unaligned(views):
    return np.frombuffer(b"\0" + views.astype(np.float32).tobytes(), np.float32, offset=1).reshape(
        views.shape
    )


LAYOUTS = {
    "float32": lambda views: views.astype(np.float32),
    "big-endian": lambda views: views.astype(">f8"),
    "long double": lambda views: views.astype(np.longdouble),
    "int64": lambda views: views.astype(np.int64),
    "Fortran": lambda views: np.asfortranarray(views, np.float32),
    "backwards": lambda views: views[::-1, :, ::-1].astype(np.float32)[::-1, :, ::-1],
    "strided": lambda views: np.repeat(views, 2, axis=2)[..., ::2],
    "unaligned": unaligned,
    "list": list,
    "zarr": lambda views: zarr.create_array("views.zarr", data=views, chunks=(7, 10, 48)),
    "h5py": lambda views: h5py.File("scan.h5")["exchange/data"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_volume(scan, layout):
    wanted = lamino.reconstruct("scan.h5", method="fbp", **POSE).volume
    given = arrays(scan) | {"scan": LAYOUTS[layout](scan["data"])}
    assert np.array_equal(lamino.reconstruct(**given, method="fbp", **POSE).volume, wanted)


def test_a_dataset_is_read_a_few_views_at_a_time(scan):
    counts = []

    class Watched:
        shape = scan["data"].shape
        dtype = scan["data"].dtype

        def __getitem__(self, index):
            counts.append(len(scan["data"][index]))
            return scan["data"][index]

    lamino.reconstruct(**arrays(scan) | {"scan": Watched()}, **QUICK)
    assert max(counts) <= 8 and sum(counts) >= 60


def test_contiguous_float32_is_handed_over_where_it_lies():
    views = np.zeros((20, 4, 5), np.float32)
    frames = lamino._arrays.Stack("views", views, "").read(0)
    assert frames and all(np.shares_memory(frame, views) for frame in frames)


def test_one_flat_may_be_a_plain_picture(scan):
    flat = scan["data_white"][0]
    plain, stacked = (
        lamino.reconstruct(**arrays(scan) | {"flats": flats}, method="fbp", **POSE)
        for flats in (flat, flat[None])
    )
    assert np.array_equal(plain.volume, stacked.volume)


def test_read_gives_what_the_files_hold(scan):
    found = lamino.read("scan.h5", pixel_size=0.5)
    assert np.array_equal(found.views, scan["data"]) and np.array_equal(found.theta, scan["theta"])
    assert np.array_equal(found.flats, scan["data_white"]) and np.array_equal(found.darks, scan["data_dark"])
    assert lamino.reconstruct(found, **QUICK).stats["voxel_size_um"] == 0.5

    np.save("bare.npy", scan["data"])
    with pytest.warns(UserWarning, match='angles="0:360"'):
        bare = lamino.read("bare.npy")
    assert bare.theta is None and bare.flats is None and bare.darks is None
    assert np.array_equal(lamino.read("bare.npy", angles="0:360").theta, scan["theta"])


def test_align_and_dry_run_answer_as_the_commands_do(scan):
    wanted = json.loads(command("align scan.h5 --json").stdout)
    found = lamino.align(**arrays(scan))
    assert vars(found).keys() == {key for key in wanted if not key.endswith("_decided")}
    assert vars(found) == {key: wanted[key] for key in vars(found)}
    assert abs(found.rotation_axis - AXIS) < 0.5 and abs(found.lamino_angle - TILT) < 2

    plan = json.loads(command(f"recon scan.h5 {GEOMETRY} --dry-run --json --ranks 2").stdout)
    assert lamino.dry_run("scan.h5", ranks=2, **POSE)["estimated_bytes"] == plan["estimated_bytes"]


READERS = {
    "out.h5": read,
    "out.npy": np.load,
    "out.tiff": tifffile.imread,
    "out.ome.tiff": tifffile.imread,
    "out.zarr": lambda path: zarr.open(path)["0"][:],
    "slices": lambda path: np.stack([tifffile.imread(file) for file in sorted(Path(path).glob("*.tif*"))]),
}


@pytest.mark.parametrize("name", READERS)
def test_a_result_is_saved_in_every_format(scan, name):
    result = lamino.reconstruct(**arrays(scan), **QUICK)
    result.save(name, stats="stats.json")
    assert np.array_equal(READERS[name](name), result.volume)
    assert json.loads(Path("stats.json").read_text())["objective"] == result.stats["objective"]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(name)
    result.save(name, overwrite=True)


def test_output_and_config_work_as_flags(scan):
    Path("options.toml").write_text(f"lamino-angle = {TILT}\niterations = 5\n")
    result = lamino.reconstruct("scan.h5", config="options.toml", iterations=2, output=Path("out.h5"))
    assert len(result.stats["objective"]) == 2 and np.array_equal(read("out.h5"), result.volume)
    with pytest.raises(ValueError, match="scan.h5"):
        result.save("scan.h5", overwrite=True)
    assert np.array_equal(read("scan.h5"), scan["data"])


def test_the_notebooks_report_keeps_text_as_text(scan):
    name = '"><img src=x onerror=alert(1)>.h5'
    Path("scan.h5").rename(name)
    result = lamino.reconstruct(name, **QUICK)
    frame = re.fullmatch(
        r'<iframe [^<>]*sandbox="allow-scripts" srcdoc="([^"<>]*)"[^<>]*></iframe>', result._repr_html_()
    )
    page = html.unescape(frame[1])
    assert page == result.report() and "&lt;img src=x" in page and "<img src=x" not in page


def test_a_memory_node_is_used(scan):
    with memory_node() as node:
        first, second = (lamino.reconstruct("scan.h5", memo=[node.address], **QUICK) for _ in range(2))
        assert node.status()["inserts"] > 0 and node.status()["fetches"] > 0
    # Reused results are estimates, which the memoization tests hold to an accuracy of 0.99.
    assert distance(second.volume, first.volume) < 0.01


def test_gpus_are_used(scan, monkeypatch):
    use_standins(monkeypatch.setenv)
    wanted, stats = recon(f"scan.h5 {GEOMETRY} --device cuda --iterations 2")
    script = f"""
import lamino, numpy as np
result = lamino.reconstruct("scan.h5", device="cuda", output="python.h5", **{QUICK})
print(result.stats["device"])
for device in ["cpu", "cuda"]:
    np.save(device, lamino.project(result.volume, (36, 48), [0, 50], device=device, **{POSE}))
"""
    assert python("-c", script).stdout.strip() == stats["device"] != "cpu"
    assert np.array_equal(read("python.h5"), wanted)
    # The two devices round differently.
    assert 0 < distance(np.load("cuda.npy"), np.load("cpu.npy")) < 1e-4


def test_warnings_go_through_warnings_and_point_at_the_caller(scan, capfd):
    views = np.ma.masked_array(scan["data"])
    views[3, 4, 5] = np.ma.masked
    with pytest.warns(UserWarning) as caught:
        result = lamino.reconstruct(**arrays(scan) | {"scan": views}, **QUICK)
    assert [str(warning.message) for warning in caught] == result.warnings != []
    assert {warning.filename for warning in caught} == {__file__}
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"lamino_angle": None, "end_row": 4}, ValueError, "give lamino_angle,"),
        ({"lamino_angle": 90}, ValueError, "^lamino_angle"),
        ({"rotation_axis": 500}, ValueError, "^rotation_axis: 500 is off the detector"),
        ({"alpha": float("nan")}, ValueError, "'nan' for 'alpha'"),
        ({"alpha": object()}, ValueError, "alpha cannot be a object"),
        ({"alhpa": 1}, TypeError, "did you mean alpha"),
        ({"method": "art"}, ValueError, "tv, fbp"),
        ({"method": "fbp", "checkpoint": "saved"}, ValueError, 'checkpoint needs method="tv"'),
        ({"shape": (4, 4)}, ValueError, "three whole numbers"),
        ({"shape": (30000, 30000, 30000)}, ValueError, "memory"),
        ({"memory_limit": "1MiB"}, ValueError, "memory_limit is"),
        ({"threads": 10**9}, ValueError, "threads"),
        ({"overwrite": "no"}, ValueError, "True or False"),
        ({"stats": "stats.json"}, ValueError, "stats needs output"),
        ({"output": "scan.h5"}, FileExistsError, "overwrite=True"),
        ({"output": "nowhere/out.h5"}, FileNotFoundError, "nowhere"),
        ({"device": "cuda"}, ValueError, 'device="cuda"'),
        ({"callback": 3}, ValueError, "callback"),
        ({"theta": None}, ValueError, "give theta"),
        ({"theta": [0, 1]}, ValueError, "theta.* 2 .*60"),
        ({"theta": np.full(60, np.nan)}, ValueError, "NaN"),
        ({"theta": np.zeros((60, 1))}, ValueError, "theta has shape"),
        ({"flats": np.ones((2, 3, 4))}, ValueError, "3 x 4, but the views are 36 x 48"),
        ({"scan": np.ones((36, 48))}, ValueError, "views has shape"),
        ({"scan": np.ones((0, 36, 48))}, ValueError, "none empty"),
        ({"flats": np.ones((2, 36, 48), complex)}, ValueError, "real numbers"),
        ({"scan": [[[1]], [[1, 2]]]}, ValueError, "views cannot be read"),
        ({"scan": None}, ValueError, "real numbers"),
        ({"scan": np.broadcast_to(np.float32(1), (60, 10**6, 10**6))}, ValueError, "too large"),
        ({"scan": "scan.h5"}, ValueError, "go with arrays"),
    ],
)
def test_bad_input_is_named_in_pythons_spelling(scan, capfd, change, error, message):
    before = contents()
    with pytest.raises(error, match=message) as caught:
        lamino.reconstruct(**arrays(scan) | QUICK | change)
    assert isinstance(caught.value, ValueError | OSError) and "--" not in str(caught.value)
    assert contents() == before and capfd.readouterr() == ("", "")


def test_bad_files_are_named_as_they_are(scan):
    with pytest.raises(FileNotFoundError, match="--pad none.h5"):
        lamino.reconstruct("--pad none.h5", **QUICK)
    with pytest.raises(FileNotFoundError):
        lamino.reconstruct(b"\xff.h5", **QUICK)
    Path("cut.h5").write_bytes(Path("scan.h5").read_bytes()[:5000])
    with pytest.raises(ValueError, match="cut.h5"):
        lamino.read("cut.h5")
    write("huge.h5", theta=np.arange(10**5))
    with h5py.File("huge.h5", "a") as file:
        file.create_dataset("exchange/data", (10**5, 10**4, 10**4), "u2", chunks=(1, 100, 100))
    with pytest.raises(ValueError, match="needs .* of memory"):
        lamino.read("huge.h5")


def test_a_datasets_own_failure_reaches_the_caller(scan):
    class Failing:
        shape = scan["data"].shape
        dtype = scan["data"].dtype

        def __getitem__(self, index):
            raise TimeoutError("the store is away")

    with pytest.raises(TimeoutError, match="the store is away"):
        lamino.reconstruct(**arrays(scan) | {"scan": Failing()}, **QUICK)


def test_every_flag_has_a_keyword_in_the_stubs_and_the_docstring():
    printed = python(
        "-c",
        f"import runpy; print(runpy.run_path('{ROOT}/python/tools/write_options.py')['stubs'](), end='')",
    )
    stubs = Path(lamino.__file__).with_name("_options.pyi").read_text()
    assert stubs == printed.stdout, "run python/tools/write_options.py"
    flags = set(re.findall(r"^ +(?:-\w, )?--([\w-]+)", command("recon --help").stdout, re.MULTILINE))
    assert len(flags) > 60
    for flag in flags - {"help", "alone", "dry-run", "json", "ranks"}:
        line = f"    {flag.replace('-', '_')}: "
        function = (
            lamino.reconstruct_series if flag in ["same-setup", "skip-existing"] else lamino.reconstruct
        )
        assert line in stubs and line in function.__doc__


def test_the_shifts_that_align_finds_can_be_given_as_they_are(scan):
    scan["data"][::2] = np.roll(scan["data"][::2], 1, axis=1)
    write("scan.h5", **scan)
    shifts = lamino.align("scan.h5", lamino_angle=TILT, motion="auto").shifts
    np.savetxt("shifts.txt", shifts)
    fbp = POSE | {"method": "fbp", "quiet": True}
    wanted = lamino.reconstruct("scan.h5", motion="shifts.txt", **fbp).volume
    assert not np.array_equal(wanted, lamino.reconstruct("scan.h5", motion="none", **fbp).volume)
    for given in [shifts, np.asfortranarray(shifts)]:
        assert np.array_equal(lamino.reconstruct("scan.h5", motion=given, **fbp).volume, wanted)
    for wrong, cause in [
        (shifts[1:], "60 views"),
        (np.ravel(shifts), "shape"),
        (np.full((60, 2), np.nan), "view 0"),
    ]:
        with pytest.raises(ValueError, match=cause):
            lamino.reconstruct("scan.h5", motion=wrong, **fbp)


def test_a_mask_may_be_an_array_and_views_may_be_complex(scan):
    good = np.ones(scan["data"].shape, bool)
    good[::2, 10:20, 5:12] = False
    np.save("mask.npy", good)
    options = {"lamino_angle": 20, "method": "fbp", "quiet": True}
    wanted = lamino.reconstruct("scan.h5", mask="mask.npy", **options).volume
    assert np.array_equal(lamino.reconstruct("scan.h5", mask=good, **options).volume, wanted)
    assert np.array_equal(lamino.reconstruct(lamino.read("scan.h5"), mask=good, **options).volume, wanted)

    phase = 6 * np.log(scan["data"] / scan["data_white"].mean(0))
    wanted = lamino.reconstruct(phase, scan["theta"], phase_maps=True, **options).volume
    found = lamino.reconstruct(np.exp(1j * phase), scan["theta"], **options).volume
    assert np.linalg.norm(found - wanted) < 1e-3 * np.linalg.norm(wanted)


def test_a_mosaic_is_a_list_of_scans(scan):
    for name, columns in [("left.h5", slice(0, 32)), ("right.h5", slice(16, 48))]:
        write(
            name,
            **{key: values[..., columns] if values.ndim == 3 else values for key, values in scan.items()},
        )
    result = lamino.reconstruct(
        ["left.h5", "right.h5"], mosaic=True, lamino_angle=20, method="fbp", quiet=True
    )
    assert [window["offset"] for window in result.stats["mosaic"]["windows"]] == [[0, 0], [0, 16]]


def test_results_can_be_pickled(scan):
    result = lamino.reconstruct("scan.h5", **QUICK)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert np.array_equal(copy.volume, result.volume) and copy.volume.any()
    assert (copy.stats, copy.warnings, copy.report()) == (result.stats, result.warnings, result.report())
    with pytest.raises(ValueError, match="output="):
        copy.save("volume.h5")
    result.save("volume.h5")
    found, raw = lamino.align("scan.h5"), lamino.read("scan.h5")
    assert pickle.loads(pickle.dumps(found)).rotation_axis == found.rotation_axis
    assert np.array_equal(pickle.loads(pickle.dumps(raw)).views, raw.views)


def test_a_figure_and_its_repeat(scan):
    flags = "--flatten --centre 0,4,-2 --shape 9,20,20 --unit per-cm --pixel-size 2"
    wanted, _ = recon(f"scan.h5 {GEOMETRY} {flags}")
    keywords = {
        "flatten": True,
        "centre": (0, 4, -2),
        "shape": "18,40,40um",
        "unit": "per-cm",
        "pixel_size": 2,
    }
    result = lamino.reconstruct("scan.h5", **POSE, **keywords, layers="layers", resolution=True)
    assert np.array_equal(result.volume, wanted) and result.stats["resolution"]["in_plane"]["period"]
    assert len(list(Path("layers").iterdir())) == len(result.stats["layers"]) > 0
    shifts = np.random.default_rng(0).normal(0, 0.3, (60, 2))
    moved = lamino.reconstruct("scan.h5", **QUICK, motion=shifts, output="moved.h5")
    assert np.array_equal(lamino.reconstruct("scan.h5", config="moved.h5").volume, moved.volume)


def test_a_series_and_a_sweep(scan):
    write("dark.h5", **scan | {"data_white": 0 * scan["data_white"]})
    with pytest.warns(UserWarning, match="dark.h5: "):
        rows = lamino.reconstruct_series(["scan.h5", Path("dark.h5")], **POSE, method="fbp", output="out")
    assert [(row["scan"], row["status"]) for row in rows] == [("dark.h5", "failed"), ("scan.h5", "solved")]
    assert np.array_equal(read(rows[1]["volume"]), recon(f"scan.h5 {GEOMETRY} --method fbp")[0])
    (row,) = lamino.reconstruct_series("scan.h5", **POSE, method="fbp", output="out", skip_existing=True)
    assert row["status"] == "kept"
    sheet = lamino.sweep(**arrays(scan), **POSE, sweep="axis", values=[24, 25], output="tried")
    assert sheet == Path("tried/sheet.png") and Path("tried/axis_25.00.tiff").exists()
