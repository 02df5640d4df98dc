"""Every writer leaves a whole file, however many write to one path at once and wherever one fails."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor

import healpy as hp
import numpy as np
import pytest

import almanac
from almanac._files.replacing import replacing
from helpers.band_cases import two_bins
from helpers.support import run, small_model


def writers():
    bands, sky = two_bins()[0], run(small_model(4), draws=20, tune=0, chains=1).maps["T"]
    return {
        "bands.npz": (bands.save, almanac.BandPowers.load),
        "like.npz": (almanac.Likelihood(bands).save, almanac.Likelihood.load),
        "table.csv": (bands.table().write, lambda path: np.loadtxt(path, delimiter=",", skiprows=1, usecols=4)[29]),
        "sky.fits.gz": (lambda path: sky.write(path, overwrite=True), hp.read_map),
    }


def test_several_writers_of_one_path_leave_it_whole_at_every_moment(tmp_path):
    for name, (write, read) in writers().items():
        write(path := tmp_path / name)
        with ThreadPoolExecutor(3) as pool:
            writes = [pool.submit(write, path) for _ in range(12)]
            while not all(one.done() for one in writes):
                read(path)
        assert [one.exception() for one in writes] == [None] * 12
    assert len(list(tmp_path.iterdir())) == 4
    assert (tmp_path / "sky.fits.gz").read_bytes()[:2] == b"\x1f\x8b"


def test_a_failure_keeps_the_old_file_and_a_success_keeps_its_link_and_mode(tmp_path):
    (target := tmp_path / "old").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to(target)

    def write(text):
        with replacing(link) as partial:
            partial.write_text(text)
            int(text)

    with pytest.raises(ValueError, match="invalid literal"):
        write("new")
    assert (target.read_text(), len(list(tmp_path.iterdir()))) == ("old", 2)
    write("1")
    assert (target.read_text(), link.is_symlink(), stat.S_IMODE(target.stat().st_mode)) == ("1", True, 0o640)


def test_a_device_is_written_to_and_a_missing_folder_is_named(tmp_path):
    table = two_bins()[0].table()
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        text = pool.submit(pipe.read_text)
        table.write(pipe)
    assert text.result().startswith("spectrum,")
    with pytest.raises(FileNotFoundError, match=r"absent/table\.csv"):
        table.write(tmp_path / "absent" / "table.csv")
