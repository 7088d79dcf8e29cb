"""The search for passes: the windows in which satellites can see places, within their limits.

1. `tracks` gives each satellite's path as a cubic curve for each step of one or five minutes.
2. Each place is paired with the steps that pass near enough to see it, which are few.
3. In each pair, `roots` finds when the off-nadir angle, the elevation and the side of the track are
   within their limits. `margins` has the curves for these.
4. The pieces from neighbouring steps are joined into windows, which are cut to the times asked for
   and to when the Sun is high enough.

Pairs are solved in batches of a bounded size. A batch holds many satellites when places are few,
and part of one satellite's places when they are many.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.elements import Elements
from . import margins
from .roots import Curve, Spans, above_zero, summit
from .row_runs import expand, heads, least
from .sites import Sites
from .sun import sunlit
from .tracks import Track, track

_BATCH_PAIRS = 12_000  # Small enough for the working arrays to stay in the processor's cache.
_INDEXED_SITES = 4096
_FEW_SITES = 16
_TILT_RAD = math.radians(0.2)  # The most that a vertical leans from the Earth's centre.
_SLACK_RAD = math.radians(0.02)
_TOLERANCE = 1e-5  # The share of a step that bounds Newton's last move. The error is far smaller.
_GAP_S = 1e-3


@dataclass(frozen=True)
class Look:
    """One thing to search: a satellite, the limits of one of its sensors, some sites and a span.

    Both its own limits and each site's hold. The span must be one in which `tracks.health` finds
    the elements usable.
    """

    elements: Elements
    sites: Ints
    """The rows of the search's `Sites` to look at."""
    start_s: float
    end_s: float
    min_elevation_deg: float = 0.0
    max_off_nadir_deg: float = math.inf
    min_sun_elevation_deg: float = -math.inf
    min_roll_deg: float = 0.0
    """The least angle from nadir across the ground track."""
    side: int = 0
    """The side of the ground track to look at: 1 for left, -1 for right, 0 for either."""


@dataclass(frozen=True)
class _Pairs:
    """Pairs of a step and a site with their curves' terms, in order of look, site and time."""

    look: Ints
    site: Ints
    start_s: Floats
    step_s: Floats
    terms: Floats


@dataclass(frozen=True)
class Passes:
    """The windows found, in order of look, site and time. Each is within both their spans."""

    look: Ints
    site: Ints
    start_s: Floats
    end_s: Floats
    _pair: Ints
    """The pair in which each window's pass begins. Its later steps follow it in `_pairs`."""
    _pairs: _Pairs

    def __len__(self) -> int:
        return len(self.look)

    def during(self, spans: Spans) -> "Views":
        """Return the geometry during spans of time. A span's row names the window that holds it."""
        pairs, first = self._pairs, self._pair[spans.row]
        origin_s, step_s = pairs.start_s[first], pairs.step_s[first]
        skipped = np.floor((spans.low - origin_s) / step_s).astype(np.intp)
        # A span that only touches a step, to within rounding, has no pair there.
        reached = np.ceil((spans.high - origin_s - 1e-5) / step_s).astype(np.intp)
        skipped = np.maximum(skipped, 0)
        span, pair = expand(first + skipped, np.maximum(reached - skipped, 1))
        start_s, step_s = pairs.start_s[pair], step_s[span]
        low = np.maximum((spans.low[span] - start_s) / step_s, 0)
        high = np.minimum((spans.high[span] - start_s) / step_s, 1)
        return Views(Spans(span, low, high), start_s, step_s, pairs.terms.take(pair, 1))


@dataclass(frozen=True)
class Views:
    """The geometry during some spans of time, from which the best moment of each is found."""

    _steps: Spans
    _start_s: Floats
    _step_s: Floats
    _terms: Floats

    def closest_s(self) -> Floats:
        """Return the time of the closest approach in each span."""
        return self._best(margins.nearness, margins.RANGE)[0]

    def highest(self) -> tuple[Floats, Floats]:
        """Return the time and the degrees of the highest elevation in each span."""
        time_s, sine = self._best(margins.elevation_sine, margins.HORIZON)
        return time_s, np.degrees(np.arcsin(np.clip(sine, -1, 1)))

    def least_off_nadir_deg(self) -> Floats:
        _, cosine = self._best(margins.off_nadir_cosine, margins.CONE)
        return np.degrees(np.arccos(np.clip(cosine, -1, 1)))

    def _best(self, curve: Curve, rows: slice) -> tuple[Floats, Floats]:
        """Return when the curve is highest in each span, over all its steps, and its value then."""
        time, value = summit(curve, self._terms[rows], self._steps.low, self._steps.high)
        best = least(self._steps.row, -value)
        return self._start_s[best] + time[best] * self._step_s[best], value[best]


@dataclass(frozen=True)
class _NearSteps:
    """The steps of one look in which sites may be in view, with an entry for each pair."""

    look: int
    site: Ints
    start_s: Ints
    step_s: int
    terms: Floats


def search(looks: Sequence[Look], sites: Sites) -> Iterator[Passes]:
    """Yield every window of every look, in order. None depends on which others are asked for."""
    limits = np.array(
        [
            (
                look.start_s,
                look.end_s,
                math.sin(math.radians(look.min_elevation_deg)),
                look.max_off_nadir_deg,
                look.min_sun_elevation_deg,
                look.min_roll_deg,
                look.side,
            )
            for look in looks
        ]
    ).T
    batch: list[_NearSteps] = []
    size = 0
    for number, look in enumerate(looks):
        path = track(look.elements, look.start_s, look.end_s)
        for site, step in _near_steps(look, path, sites):
            if len(site):
                start_s = path.start_s + step * path.step_s
                batch.append(
                    _NearSteps(number, site, start_s, path.step_s, path.terms.take(step, 1))
                )
                size += len(site)
            if 2 * size >= _BATCH_PAIRS:
                yield _solve(batch, limits, sites)
                batch, size = [], 0
    if batch:
        yield _solve(batch, limits, sites)


def _footprint_rad(look: Look, path: Track, sites: Sites, rows: Ints) -> Floats:
    """Return how far a step's middle can be from each site if the step is to see it.

    The distance is an angle at the Earth's centre. It errs on the large side, so no pass is lost.
    """
    shrink = np.minimum(sites.radius_km[rows] / path.highest_km, 1)
    elevation = math.radians(look.min_elevation_deg) - _TILT_RAD
    by_elevation = np.arccos(shrink * math.cos(elevation)) - elevation
    cone = np.radians(np.minimum(sites.max_off_nadir_deg[rows], min(look.max_off_nadir_deg, 90)))
    sine = np.sin(cone) / shrink
    # A cone that grazes the limb also holds places just beyond it, which a leaning vertical sees.
    by_cone = np.where(sine < 0.9999, np.arcsin(np.minimum(sine, 1)) - cone, np.pi)
    radius: Floats = np.minimum(by_elevation, by_cone) + (path.half_step_rad + _SLACK_RAD)
    return np.minimum(radius, np.pi)


def _near_steps(look: Look, path: Track, sites: Sites) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs of site and step that may hold a window, in order of both.

    A few sites are compared with every step. Many are looked up in the track's index.
    """
    first = math.floor((look.start_s - path.start_s) / path.step_s)
    stop = math.ceil((look.end_s - path.start_s) / path.step_s)
    if len(look.sites) <= _FEW_SITES:
        cosines = np.cos(_footprint_rad(look, path, sites, look.sites))
        for row, cosine in zip(look.sites, cosines, strict=True):
            # A matrix product would wake BLAS threads, which costs more than it saves here.
            along = np.einsum("i,ij->j", sites.direction[:, row], path.middle[:, first:stop])
            (step,) = (along >= cosine).nonzero()
            yield np.full(len(step), row), step + first
        return
    for offset in range(0, len(look.sites), _INDEXED_SITES):
        rows = look.sites[offset : offset + _INDEXED_SITES]
        radius = _footprint_rad(look, path, sites, rows)
        cosines, (x, y, z) = np.cos(radius), sites.direction.take(rows, 1)
        earliest = np.maximum((sites.start_s[rows] - path.start_s) / path.step_s - 1, first)
        latest = np.minimum((sites.end_s[rows] - path.start_s) / path.step_s, stop - 1)
        lon, lat = np.radians(sites.lon_deg[rows]), sites.central_lat_rad[rows]
        for place, step in path.index.near(lon, lat, radius, 2 * _BATCH_PAIRS):
            middle = path.middle.take(step, 1)
            cosine = middle[0] * x[place] + middle[1] * y[place] + middle[2] * z[place]
            keep = (cosine >= cosines[place]) & (step >= earliest[place]) & (step <= latest[place])
            # Packing both numbers into one integer sorts by site and then by step, in one pass.
            key = np.sort(((place << 32) | step)[keep])
            yield rows[key >> 32], key & 0xFFFF_FFFF


def _solve(batch: Sequence[_NearSteps], limits: Floats, sites: Sites) -> Passes:
    """Return the windows in a batch of pairs. `limits` has a column for each look."""
    start_s, end_s, sin_elevation, off_nadir_deg, sun_deg, roll_deg, side = limits
    counts = [len(near.site) for near in batch]
    look = np.repeat([near.look for near in batch], counts)
    site = np.concatenate([near.site for near in batch])
    step = batch[0].terms if len(batch) == 1 else np.hstack([near.terms for near in batch])
    frame = sites.frame.take(site, 1)
    # A run is the pairs of one look and one site. The tighter off-nadir limit holds for it.
    begins = heads(look * len(sites) + site)
    run = np.cumsum(begins) - 1
    cone_deg = np.minimum(off_nadir_deg[look[begins]], sites.max_off_nadir_deg[site[begins]])
    cos_cone = np.cos(np.radians(np.minimum(cone_deg, 180)))[run]
    sin_lowest = sin_elevation[look]
    if sites.min_elevation_deg is not None:
        sin_lowest = np.maximum(sin_lowest, np.sin(np.radians(sites.min_elevation_deg[site])))
    pairs = _Pairs(
        look,
        site,
        np.concatenate([near.start_s for near in batch], dtype=float),
        np.repeat([float(near.step_s) for near in batch], counts),
        margins.pair_terms(step, frame, cos_cone, sin_lowest),
    )

    # Start with each whole step, from 0 to 1, and cut away what each limit forbids.
    spans = Spans(np.arange(len(site)), np.zeros(len(site)), np.ones(len(site)))
    horizon = pairs.terms[margins.HORIZON]
    if (cone_deg < 180).any():
        spans = above_zero(margins.in_cone, pairs.terms[margins.CONE], spans, _TOLERANCE)
        horizon = horizon.take(spans.row, 1)
    spans = above_zero(margins.over_horizon, horizon, spans, _TOLERANCE)
    sideways = ((roll_deg > 0) | (side != 0))[look[spans.row]]
    if sideways.any():
        some = spans.take(sideways)
        row, its_look = some.row, look[some.row]
        terms = margins.side_terms(
            step.take(row, 1), frame.take(row, 1), roll_deg[its_look], side[its_look]
        )
        some = above_zero(margins.to_the_side, terms, some, _TOLERANCE)
        spans = Spans.join([spans.take(~sideways), some])
        spans = spans.take(np.argsort(spans.row, kind="stable"))

    # Turn the pieces into seconds, join those that touch, and clip to the times asked for.
    origin_s, step_s = pairs.start_s[spans.row], pairs.step_s[spans.row]
    timed = Spans(run[spans.row], origin_s + spans.low * step_s, origin_s + spans.high * step_s)
    windows, first = timed.merged(_GAP_S)
    pair = spans.row[first]
    low = np.maximum(windows.low, np.maximum(start_s[look[pair]], sites.start_s[site[pair]]))
    high = np.minimum(windows.high, np.minimum(end_s[look[pair]], sites.end_s[site[pair]]))
    windows = Spans(pair, low, high).take(low < high)

    # Keep the parts in which the Sun is high enough for both the sensor and the site.
    row = site[windows.row]
    least_sun_deg = np.maximum(sun_deg[look[windows.row]], sites.min_sun_elevation_deg[row])
    windows = sunlit(windows, sites.lon_deg[row], sites.lat_deg[row], least_sun_deg)
    pair = windows.row
    return Passes(look[pair], site[pair], windows.low, windows.high, pair, pairs)


def whole_ms(start_s: Floats, end_s: Floats) -> tuple[Floats, Floats]:
    """Return windows rounded inward to the millisecond. Some may be left with no length."""
    # Half a microsecond is allowed for times that are whole already but have no exact float.
    return np.ceil(start_s * 1000 - 5e-4) / 1000, np.floor(end_s * 1000 + 5e-4) / 1000
