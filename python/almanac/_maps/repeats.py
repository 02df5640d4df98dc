"""Finds galaxies that are in a catalogue twice, or in two catalogues, from a small sketch of each.

A sketch keeps the positions whose hash is below a limit, so a position is in the sketches of all catalogues that have
it, or of none. Rounded coordinates coincide by chance, as often as neighbours lie within one cell of their grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from almanac._base.summary import percent
from almanac._base.types import Array, IntArray
from almanac._maps.faults import Faults, reported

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


def _unpacked(keys: Keys) -> Array:
    """Shaped (2, key)."""
    return np.ascontiguousarray(keys).view(np.float32).reshape(-1, 2).astype(np.float64).T


def _hashed(keys: Keys) -> Keys:
    mixed = keys * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return mixed


def _positions(lon: Array, lat: Array) -> Keys:
    return _packed(lon if lon.min() >= 0 and lon.max() < 360 else lon % 360, lat)


def mark_sums(lon: Array, lat: Array, weights: Array) -> Array:
    """Σ w·u and Σ w, with u in [0, 1) from each position's hash. Their ratio marks the rows, in any order."""
    marks = _hashed(_positions(lon, lat)).view(np.int64) / 2.0**64 + 0.5
    return np.array([np.einsum("r,r", weights, marks), weights.sum()])


def signs_at(lon: Array, lat: Array, count: int) -> Array:
    """Shaped (count, row): random ±1 from each position's hash, so that all catalogues give a position the same."""
    hashes = _hashed(_positions(lon, lat))
    return np.array([1.0 - 2.0 * ((hashes >> np.uint64(63 - bit)) & np.uint64(1)) for bit in range(count)])


@dataclass(frozen=True, eq=False)
class Sketch:
    entries: Keys = field(default_factory=lambda: np.zeros((0, 2), np.uint64))  # a position, and its values or 0
    counts: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))  # of the rows that have each
    limit: int = 2**64 - 1  # the highest of the form 2ᵏ − 1 that leaves few enough rows
    galaxies: bool = True  # so rows at one place share their noise; other readings do only if their values agree

    @cached_property
    def positions(self) -> Keys:
        """The distinct ones, in order."""
        return np.unique(self.entries[:, 0])

    def places(self) -> Array:
        return _unpacked(self.positions)

    def below(self, limit: int) -> "Sketch":
        kept = _hashed(self.entries[:, 0]) <= np.uint64(limit)
        return replace(self, entries=self.entries[kept], counts=self.counts[kept], limit=limit)

    def joined(self, others: Sequence["Sketch"]) -> "Sketch":
        """The sketch of all their rows. The others may have too many entries, and the same one several times."""
        entries = np.concatenate([sketch.entries for sketch in (self, *others)])
        counts = np.concatenate([sketch.counts for sketch in (self, *others)])
        hashes, limit = _hashed(entries[:, 0]), min(sketch.limit for sketch in (self, *others))
        rows = np.flatnonzero(hashes <= np.uint64(limit))
        while counts[rows].sum() > _MOST_ENTRIES:
            limit //= 2
            rows = rows[hashes[rows] <= np.uint64(limit)]
        entries, places = _distinct(entries[rows])
        counts = np.bincount(places, counts[rows], len(entries)).astype(np.int64)
        return replace(self, entries=entries, counts=counts, limit=limit)

    def with_rows(self, lon: Array, lat: Array, values: Array | None = None) -> "Sketch":
        return self.joined([sketch_of(lon, lat, values, self.limit)])


def sketch_of(lon: Array, lat: Array, values: Array | None, limit: int) -> Sketch:
    """One for `Sketch.joined`. Positions are in degrees, and `values` is shaped (1 or 2, row)."""
    positions = _positions(lon, lat)
    hashes = _hashed(positions)
    rows = np.flatnonzero(hashes <= np.uint64(limit))
    while len(rows) > _MOST_ENTRIES:
        limit //= 2
        rows = rows[hashes[rows] <= np.uint64(limit)]
    marks = np.zeros(len(rows), np.uint64) if values is None else _packed(values[0, rows], values[-1, rows])
    return Sketch(np.column_stack([positions[rows], marks]), np.ones(len(rows), np.int64), limit)


def _distinct(entries: Keys) -> tuple[Keys, IntArray]:
    """As numpy.unique along the first axis, with the inverse, in a tenth of its time."""
    order = np.lexsort(entries.T[::-1])
    ordered, first = entries[order], np.ones(len(entries), bool)
    first[1:] = np.any(ordered[1:] != ordered[:-1], axis=1)
    places = np.empty(len(entries), np.int64)
    places[order] = np.cumsum(first) - 1
    return ordered[first], places


def _tally(first: Sketch, second: Sketch, columns: int) -> tuple[Keys, Array, Array]:
    """The distinct positions, or positions with values, and how many rows of each sketch have them."""
    keys, places = _distinct(np.concatenate([first.entries, second.entries])[:, :columns])
    parts = zip(np.split(places, [len(first.counts)]), (first.counts, second.counts), strict=True)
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
    lon, lat = np.radians(_unpacked(positions))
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
    by_position = 0.0
    if sketch.galaxies:
        by_position = repeats * _beyond_chance(pairs, _chance_pairs(positions, counts, counts, sketch.limit) / 2)
    identical = np.sum((sketch.counts - 1) * (sketch.entries[:, 1] != 0))
    fraction = max(by_position, identical * (identical >= _LEAST_PAIRS)) / counts.sum()
    return float(fraction) if fraction >= _LEAST_FRACTION else 0.0


def shared_fraction(first: Sketch, second: Sketch) -> float:
    """Of the smaller catalogue's rows, those that the other has too; zero if there are too few to matter."""
    if not np.intersect1d(first.positions, second.positions, assume_unique=True).size:
        return 0.0
    limit = min(first.limit, second.limit)
    first, second = first.below(limit), second.below(limit)
    positions, own, other = _tally(first, second, 1)
    if (common := np.minimum(own, other).sum()) < _LEAST_PAIRS:
        return 0.0
    by_position = 0.0
    if first.galaxies and second.galaxies:
        by_position = common * _beyond_chance(float(own @ other), _chance_pairs(positions, own, other, limit))
    entries, *rows = _tally(first, second, 2)
    identical = np.sum(np.minimum(rows[0], rows[1]) * (entries[:, 1] != 0))
    fraction = max(by_position, identical * (identical >= _LEAST_PAIRS)) / min(own.sum(), other.sum())
    return float(fraction) if fraction >= _LEAST_FRACTION else 0.0


def check_repeats(sketch: Sketch, label: str) -> Faults:
    if not (fraction := repeated_fraction(sketch)):
        return ()
    thing, columns = ("galaxy", "ra, dec") if sketch.galaxies else ("reading", "lon, lat, numpy.transpose(values)")
    return reported(
        f"about {percent(fraction)} of the rows of {label} repeat another row's {thing}, as where tiles overlap. The "
        f"noise is then understated, and the rest goes into the auto-spectra. Keep one row for each {thing}, as with "
        f"numpy.unique(numpy.c_[{columns}], axis=0, return_index=True)",
        "lifts",
    )
