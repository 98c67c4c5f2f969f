"""Files laid out as pandas 3.0, COSMIC 4.3 and COMPAS write theirs, with binaries of our own."""

import fcntl
import pickle
import warnings

import h5py
import numpy as np
import pytest

from pbhdask.api.importing import import_population
from pbhdask.errors import InputError
from pbhdask.store.population import read_chunk
from pbhdask.tables import array_table

AU = np.pi / 648_000
RSUN = 6.957e8 / 1.495978707e11 * AU

HISTORY = {
    name: np.array(values)
    for name, values in zip(
        ["bin_num", "tphys", "kstar_1", "kstar_2", "mass_1", "mass_2", "sep", "ecc"],
        zip(
            (0, 0.0, 1, 1, 60.0, 50.0, 900.0, 0.1),
            (0, 4.0, 14, 4, 20.0, 45.0, 700.0, 0.2),
            (0, 5.0, 14, 14, 20.0, 25.0, 30.0, 0.600001),  # Kept.
            (0, 6.0, 14, 14, 20.0, 25.0, 29.0, 0.55),
            (0, 9.0, 14, 15, 43.0, 0.0, 0.0, -1.0),
            (1, 0.0, 1, 1, 30.0, 28.0, 2000.0, 0.0),
            (1, 7.0, 14, 14, 9.0, 8.0, -1.0, -1.0),
            (2, 0.0, 1, 1, 30.0, 12.0, 100.0, 0.0),
            (2, 20.0, 14, 13, 9.0, 1.4, 5.0, 0.0),  # Kept with neutron stars.
            (3, 0.0, 1, 1, 40.0, 39.0, 500.0, 0.3),
            (3, 6.0, 14, 14, 12.0, 11.0, 400.0, 0.0),  # Kept.
            (3, 13700.0, 14, 14, 12.0, 11.0, 399.0, 0.0),
            strict=True,
        ),
        strict=True,
    )
}
PAIRS = {"a": np.array([30, 400]), "j": [0.8, 1], "m1": [25, 12], "m2": [20, 11]}


def blocks(columns):
    for kind in "fi":
        if names := [name for name, values in columns.items() if values.dtype.kind == kind]:
            yield names, np.column_stack([columns[name] for name in names])


def fixed_frame(file, key, columns):
    group = file.create_group(key)
    group.attrs["pandas_type"] = np.bytes_("frame")
    group["axis0"] = np.array(list(columns), "S")
    for number, (names, values) in enumerate(blocks(columns)):
        group[f"block{number}_items"] = np.array(names, "S")
        group[f"block{number}_values"] = values
    group["axis1"] = np.arange(len(values))


def table_frame(file, key, columns):
    group = file.create_group(key)
    group.attrs["pandas_type"] = np.bytes_("frame_table")
    parts = {f"values_block_{number}": part for number, part in enumerate(blocks(columns))}
    kinds = [(field, values.dtype, values.shape[1:]) for field, (_, values) in parts.items()]
    records = np.zeros(len(next(iter(columns.values()))), [("index", "i8"), *kinds])
    for field, (_, values) in parts.items():
        records[field] = values
    group["table"] = records
    for field, (names, _) in parts.items():
        group["table"].attrs[f"{field}_kind"] = np.bytes_(pickle.dumps(names, 0))


def cosmic_file(path, frame=table_frame, history=HISTORY):
    with h5py.File(path, "w") as file:
        frame(file, "bpp", history)
        frame(file, "bcm", {name: values[[0, 4]] for name, values in history.items()})
        frame(file, "initC", {n: history[n][:1] for n in ("bin_num", "mass_1", "mass_2", "ecc")})


def as_csv(path, columns):
    rows = np.column_stack([np.arange(len(columns["sep"])), *columns.values()])
    np.savetxt(path, rows, "%.9g", ",", header="," + ",".join(columns), comments="")


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table"


@pytest.fixture
def imported(table, tmp_path):
    def run(**options):
        out = tmp_path / f"{len(list(tmp_path.iterdir()))}.zarr"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            summary = import_population(table, out, **options)
        return read_chunk(out, 0, summary.columns), " ".join(str(w.message) for w in caught)

    return run


def assert_pairs(found, unit, **more):
    expected = PAIRS | {"a": PAIRS["a"] * unit} | more
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=2e-6)


@pytest.mark.parametrize("frame", [fixed_frame, table_frame])
@pytest.mark.parametrize("group", [None, "t"])
def test_a_pandas_frame(table, imported, frame, group):
    with h5py.File(table, "w") as file:
        frame(
            file, "t", {"weight": np.array([3, 4]), "a_pc": np.array([0.1, 0.2]), "j": np.ones(2)}
        )
    found, _ = imported(group=group)
    np.testing.assert_equal(found, {"a": [0.1, 0.2], "j": [1, 1], "weight": [3, 4]})


def test_names_are_not_unpickled(table, imported, tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return open, (str(tmp_path / "made"), "w")

    with h5py.File(table, "w") as file:
        table_frame(file, "t", {"a_pc": np.ones(2), "j": np.ones(2)})
        file["t/table"].attrs["values_block_0_kind"] = np.bytes_(
            pickle.dumps([MakesAFile()] * 2, 0)
        )
    with pytest.raises(InputError):
        imported()
    assert not (tmp_path / "made").exists()


def test_a_frame_that_cannot_be_read_gets_a_step(table, imported):
    with h5py.File(table, "w") as file:
        fixed_frame(file, "t", {"a_pc": np.ones(2), "j": np.ones(2)})
        file.move("t/axis0", "t/axis0_level0")  # As under two rows of names.
    with pytest.raises(InputError, match=r"pandas.read_hdf\(.*'t'\).to_csv"):
        imported()


def test_a_compression_that_h5py_lacks_gets_a_step(table, imported):
    with h5py.File(table, "w") as file:
        for name in ("a_pc", "j"):
            file.create_dataset(name, (2,), "f8", compression=32001, allow_unknown_filter=True)
    with pytest.raises(InputError, match="ptrepack --complib zlib"):
        imported()


def test_a_file_that_the_user_has_open(table, imported):
    cosmic_file(table)
    with h5py.File(table, "r"):
        assert_pairs(imported()[0], RSUN)


def test_a_file_is_read_without_a_lock(table, imported):
    cosmic_file(table)
    with table.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert_pairs(imported()[0], RSUN)


@pytest.mark.parametrize(
    "save",
    [cosmic_file, lambda path: cosmic_file(path, fixed_frame), lambda path: as_csv(path, HISTORY)],
    ids=["cosmic-pop", "COSMICOutput.save", "CSV"],
)
def test_cosmic_gives_each_pair_of_black_holes_as_it_formed(table, imported, save):
    save(table)
    found, said = imported()
    assert_pairs(found, RSUN)
    assert "kept 2 bound pairs of black holes of COSMIC's table" in said
    assert "7 of other stars, 1 of pairs with no bound orbit, 2 of the same pairs" in said
    assert imported(neutron_stars=True)[0]["m2"].tolist() == [20, 1.4, 11]


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_a_history_may_be_cut_anywhere_by_batches(table, imported, monkeypatch, rows):
    cosmic_file(table)
    monkeypatch.setattr(array_table, "CHUNK_ROWS", rows)
    assert_pairs(imported()[0], RSUN)


def test_joined_runs_are_kept_and_mixed_histories_refused(table, imported):
    as_csv(table, {name: np.tile(values, 2) for name, values in HISTORY.items()})
    assert imported()[0]["m1"].tolist() == [25, 12, 25, 12]
    by_time = np.argsort(HISTORY["tphys"], kind="stable")
    as_csv(table, {name: values[by_time] for name, values in HISTORY.items()})
    with pytest.raises(InputError, match="sort the rows by bin_num"):
        imported()


def test_the_weights_of_adaptive_sampling(table, imported):
    cosmic_file(table)
    with h5py.File(table, "a") as file:
        file["stroopwafel/weights"] = [0.5, 1, 2, 4]
    assert_pairs(imported()[0], RSUN, weight=[0.5, 4])


@pytest.mark.parametrize("numbers", [[1, 2, 3, 4], [90, 7, 8, 2]])
def test_the_weights_of_a_saved_subset(table, imported, numbers):
    numbers = np.array(numbers)
    with h5py.File(table, "w") as file:
        fixed_frame(file, "bpp", HISTORY | {"bin_num": numbers[HISTORY["bin_num"]]})
        fixed_frame(file, "initC", {"bin_num": numbers, "mass_1": np.ones(4)})
        file["stroopwafel/weights"] = [5.0, 6, 7, 8]
    assert_pairs(imported()[0], RSUN, weight=[5, 8])


@pytest.mark.parametrize(
    ("group", "message"),
    [("bcm", "no bound pair of black holes.*--neutron-stars"), ("initC", "import bpp or conv")],
)
def test_cosmic_tables_without_pairs_get_a_step(table, imported, group, message):
    cosmic_file(table)
    with pytest.raises(InputError, match=message):
        imported(group=group)


def test_named_columns_take_a_table_as_it_stands(table, imported):
    as_csv(table, {name: values[:4] for name, values in HISTORY.items()})
    found, _ = imported(columns={"a": "sep"}, a_unit="AU", mass_unit="Msun")
    np.testing.assert_allclose(found["a"], HISTORY["sep"][:4] * AU)
    with pytest.raises(InputError, match="--neutron-stars is for"):
        imported(columns={"a": "sep"}, neutron_stars=True)


def test_sep_alone_does_not_give_a_unit(table, imported):
    table.write_text("sep,ecc\n1,0.5\n")
    with pytest.raises(InputError, match="no column for a"):
        imported()


COMPAS = [
    ("SEED", "INT", "-", [11, 12, 13]),
    ("SemiMajorAxis@DCO", "FLOAT", "AU", [30.0, 0.02, 400.0]),
    ("Eccentricity@DCO", "FLOAT", "-", [0.600001, 0.1, 0.0]),
    ("Mass(1)", "FLOAT", "Msol", [20.0, 1.3, 12.0]),
    ("Stellar_Type(1)", "INT", "-", [14, 13, 14]),
    ("Mass(2)", "FLOAT", "Msol", [25.0, 1.2, 11.0]),
    ("Stellar_Type(2)", "INT", "-", [14, 13, 14]),
    ("Merges_Hubble_Time", "BOOL", "State", ["FALSE", "TRUE", "FALSE"]),
]


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize(("unit", "size"), [("AU", AU), ("Rsol", RSUN)])
def test_compas_text(table, imported, separator, unit, size):
    names, kinds, units, values = zip(*COMPAS, strict=True)
    lines = [kinds, units, [], names, *zip(*values, strict=True)]
    text = "".join(separator.join(f"{cell:^20}" for cell in line) + "\n" for line in lines)
    table.write_text(text.replace("AU", unit))
    found, said = imported()
    assert_pairs(found, size)
    assert "COMPAS's table" in said and "1 of other stars" in said


def test_joined_compas_files(table, imported):
    names, kinds, units, values = zip(*COMPAS, strict=True)
    rows = list(zip(*values, strict=True))
    first, second = (
        "".join(",".join(map(str, line)) + "\n" for line in (kinds, units, names, *part))
        for part in (rows[:2], rows[2:])
    )
    table.write_text(first + second)
    assert_pairs(imported()[0], AU)
    table.write_text(first + second.replace("AU", "Rsol"))
    with pytest.raises(InputError, match="'Rsol'"):
        imported()


@pytest.mark.parametrize("with_units", [True, False])
def test_compas_hdf5(table, imported, with_units):
    with h5py.File(table, "w") as file:
        file["BSE_Supernovae/SemiMajorAxis"] = file["BSE_Supernovae/Eccentricity"] = [0.5]
        file["BSE_System_Parameters/SEED"] = file["BSE_System_Parameters/Mass@ZAMS(1)"] = [1]
        group = file.create_group("BSE_Double_Compact_Objects")
        group["mixture_weight"] = [0.5, 1, 2]
        for name, _, unit, values in COMPAS:
            group[name] = values
            if with_units:
                group[name].attrs["units"] = np.bytes_(unit)
    assert_pairs(imported()[0], AU, weight=[0.5, 2])
    with pytest.raises(InputError, match="import BSE_Double_Compact_Objects"):
        imported(group="BSE_System_Parameters")


def test_the_first_versions_of_compas(table, imported):
    names = "separationDCOFormation eccentricityDCOFormation M1 stellarType1 M2 stellarType2"
    with h5py.File(table, "w") as file:
        for name, (*_, values) in zip(names.split(), COMPAS[1:-1], strict=True):
            file[f"doubleCompactObjects/{name}"] = np.reshape(values, (3, 1))
    with pytest.raises(InputError, match="states no unit: give --a-unit"):
        imported()
    assert_pairs(imported(a_unit="AU")[0], AU)
