"""Finds galaxies that are in a catalogue twice, or in two catalogues, from a small sketch of each.

A sketch keeps the positions whose hash is below a limit, so a position is in the sketches of all catalogues that have
it, or of none. Rounded coordinates coincide by chance, as often as neighbours lie within one cell of their grid.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from almanac._base.errors import warn
from almanac._base.types import Array, IntArray

Keys = NDArray[np.uint64]

_MOST_ENTRIES = 1 << 15
_NEIGHBOURS = 8  # the radius within which the density of pairs is measured holds about so many
_CHANCE_MARGIN = 3  # clustering, and grids that are not square, raise the chance by less than this
_LEAST_PAIRS, _LEAST_FRACTION = 3, 1e-4


def _packed(first: Array, second: Array) -> Keys:
    """In single precision, so that a copy in either precision or in other units has the same key."""
    both = np.empty((len(first), 2), np.float32)
    both[:, 0], both[:, 1] = first, second
    return both.view(np.uint64)[:, 0]


def _hashed(keys: Keys) -> Keys:
    mixed = keys * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed


def _positions(lon: Array, lat: Array) -> Keys:
    return _packed(lon if lon.min() >= 0 and lon.max() < 360 else lon % 360, lat)


def mark_sums(lon: Array, lat: Array, weights: Array) -> Array:
    """Σ w·u and Σ w, with u in [0, 1) from each position's hash. Their ratio marks the rows, in any order."""
    return np.array([weights @ (_hashed(_positions(lon, lat)).view(np.int64) / 2.0**64 + 0.5), weights.sum()])


@dataclass(frozen=True, eq=False)
class Sketch:
    entries: Keys = field(default_factory=lambda: np.zeros((0, 2), np.uint64))  # a position, and its values or 0
    counts: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))  # of the rows that have each
    limit: int = 2**64 - 1

    def below(self, limit: int) -> "Sketch":
        kept = _hashed(self.entries[:, 0]) <= np.uint64(limit)
        return Sketch(self.entries[kept], self.counts[kept], limit)

    def with_rows(self, lon: Array, lat: Array, values: Array | None = None) -> "Sketch":
        """Positions are in degrees, and `values` is shaped (1 or 2, row)."""
        hashes, limit = _hashed(positions := _positions(lon, lat)), self.limit
        while len(rows := np.flatnonzero(hashes <= np.uint64(limit))) > _MOST_ENTRIES:
            limit //= 2 ** max((len(rows) // _MOST_ENTRIES).bit_length() - 1, 1)
        marks = np.zeros(len(rows), np.uint64) if values is None else _packed(values[0, rows], values[-1, rows])
        earlier = self.below(limit)
        entries, places = np.unique(
            np.concatenate([earlier.entries, np.column_stack([positions[rows], marks])]), axis=0, return_inverse=True
        )
        counts = np.bincount(places.ravel(), np.concatenate([earlier.counts, np.ones(len(rows))]), len(entries))
        joined = Sketch(entries, counts.astype(np.int64), limit)
        return joined.below(limit // 2) if len(entries) > _MOST_ENTRIES else joined


def _tally(first: Sketch, second: Sketch, columns: int) -> tuple[Keys, Array, Array]:
    """The distinct positions, or positions with values, and how many rows of each sketch have them."""
    keys, places = np.unique(np.concatenate([first.entries, second.entries])[:, :columns], axis=0, return_inverse=True)
    parts = zip(np.split(places.ravel(), [len(first.counts)]), (first.counts, second.counts), strict=True)
    own, other = (np.bincount(at, counts, len(keys)).astype(np.float64) for at, counts in parts)
    return keys, own, other


def _grid_step(coordinate: Array, radius: float) -> float:
    """The pairs that tie, over the pairs for each unit of separation."""
    ordered, places = np.sort(coordinate), np.arange(1, len(coordinate) + 1)
    ties, near = (np.sum(np.searchsorted(ordered, ordered + reach, "right") - places) for reach in (0, radius))
    return float(2 * radius * ties / max(near, 1))


def _chance_pairs(positions: Keys, first: Array, second: Array, limit: int) -> float:
    """Σ first·second over the sketch's positions, as rounding alone would make it."""
    from scipy.spatial import KDTree

    if len(positions) <= _NEIGHBOURS:
        return np.inf
    lon, lat = np.radians(np.ascontiguousarray(positions).view(np.float32).reshape(-1, 2).astype(np.float64)).T
    tree = KDTree(np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]))
    radius = float(np.median(tree.query(tree.data[:: len(lon) // 500 + 1], [_NEIGHBOURS + 1])[0]))
    neighbours = tree.count_neighbors(tree, radius, weights=(first, second)) - first @ second
    height = _grid_step(lat, radius)
    cell = height * max(_grid_step(lon, radius) * np.cos(lat).mean(), height)
    # Two positions are both sketched less often than one is.
    return float(neighbours / (np.pi * radius**2) * cell * 2**64 / (limit + 1)) if radius else np.inf


def _beyond_chance(pairs: float, chance: float) -> float:
    """The share of the pairs that is no accident, or zero if that is in doubt."""
    allowed = _CHANCE_MARGIN * chance
    return 1 - chance / pairs if pairs >= allowed + 4 * np.sqrt(allowed) + _LEAST_PAIRS else 0.0


def repeated_fraction(sketch: Sketch) -> float:
    """Of the rows, those that repeat an earlier one; zero if there are too few to matter."""
    positions, counts, _ = _tally(sketch, Sketch(), 1)
    repeats, pairs = counts.sum() - len(counts), float(counts @ (counts - 1)) / 2
    if repeats < _LEAST_PAIRS:
        return 0.0
    by_position = repeats * _beyond_chance(pairs, _chance_pairs(positions, counts, counts, sketch.limit) / 2)
    identical = np.sum((sketch.counts - 1) * (sketch.entries[:, 1] != 0))
    fraction = max(by_position, identical * (identical >= _LEAST_PAIRS)) / counts.sum()
    return float(fraction) if fraction >= _LEAST_FRACTION else 0.0


def shared_fraction(first: Sketch, second: Sketch) -> float:
    """Of the smaller catalogue's rows, those that the other has too; zero if there are too few to matter."""
    limit = min(first.limit, second.limit)
    first, second = first.below(limit), second.below(limit)
    positions, own, other = _tally(first, second, 1)
    if (common := np.minimum(own, other).sum()) < _LEAST_PAIRS:
        return 0.0
    by_position = common * _beyond_chance(float(own @ other), _chance_pairs(positions, own, other, limit))
    entries, *rows = _tally(first, second, 2)
    identical = np.sum(np.minimum(rows[0], rows[1]) * (entries[:, 1] != 0))
    fraction = max(by_position, identical * (identical >= _LEAST_PAIRS)) / min(own.sum(), other.sum())
    return float(fraction) if fraction >= _LEAST_FRACTION else 0.0


def check_repeats(sketch: Sketch, label: str) -> None:
    if fraction := repeated_fraction(sketch):
        warn(
            f"about {100 * fraction:.2g}% of the rows of {label} repeat another row's galaxy, as where tiles overlap. "
            "The noise is then understated, and the rest goes into the auto-spectra. Keep one row for each galaxy, as "
            "with numpy.unique(numpy.c_[ra, dec], axis=0, return_index=True)"
        )
