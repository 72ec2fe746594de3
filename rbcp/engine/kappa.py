"""The search for the root in ``kappa`` that gives Richard and Roncalli's portfolio."""

import math
from itertools import pairwise
from typing import NamedTuple

# Parts of the way to the floor. They are no simple fractions, which equal budgets could make the whole way.
_SHORT_STEP, _LONG_STEP = 0.737, 0.947


class Point(NamedTuple):
    """``residual`` is the ``kappa`` that the multipliers ask for, less this one. ``size`` is the risk with it.

    ``doubtful`` is true where a rough solve may have given the residual the wrong sign.
    """

    kappa: float
    residual: float
    size: float
    doubtful: bool = False

    @property
    def risk(self) -> float:
        return abs(self.size - self.kappa)


class KappaSearch:
    """The residual mostly falls as ``kappa`` rises, so the root is sought that way first.

    It need not, so before the search gives up it goes to the other end too, and then fills in the steps between.
    At ``floor`` and below some portfolio has no risk, and from ``ceiling`` up the sides cancel.
    ``aiming`` tells whether the latest try may be the root, or only looks for the residual's sign.

    Forms leave some positions to the risk alone, so the residual can stay as it is however large ``kappa`` grows.
    There a slope below ``flat`` counts as none, as a solve's error grows with ``kappa`` too and would make up a root.
    """

    def __init__(self, scale: float, flat: float = 0.0) -> None:
        self._flat = flat
        self.points: list[Point] = []
        self.floor, self.ceiling, self.tries, self._scale = -math.inf, math.inf, 0, scale
        self.aiming = True
        self._overshot: int | None = None  # The latest try that was below the floor.

    def add(self, kappa: float, residual: float, size: float, gap: float = 0.0) -> None:
        """The outcome of the latest try. Multipliers are known to about the root of the ``gap``."""
        doubtful = not self.aiming and abs(residual) < 10 * math.sqrt(gap) * size
        self.points = [
            *(point for point in self.points if point.kappa != kappa),
            Point(kappa, residual, size, doubtful),
        ]
        self.floor = max(self.floor, kappa - size)

    def overshoot(self, floor: float) -> None:
        """The latest try was too low, and so is anything up to ``floor``."""
        self.floor, self._overshot = max(self.floor, floor), self.tries

    def cancel(self, kappa: float, size: float) -> None:
        """At this ``kappa`` the sides cancel. The risk with it is ``size``, which may be infinite."""
        self.floor, self.ceiling = max(self.floor, kappa - size), kappa

    def bracket(self) -> tuple[Point, Point] | None:
        """Neighbours whose residuals differ in sign."""
        pairs = [pair for pair in pairwise(sorted(self.points)) if (pair[0].residual > 0) != (pair[1].residual > 0)]
        return min(pairs, key=lambda pair: pair[1].kappa - pair[0].kappa, default=None)

    @property
    def found(self) -> bool:
        """Whether a root is known: between two points, or at one whose residual is only rounding."""
        zero = any(abs(point.residual) <= 1e-12 * point.size + 1e-15 * abs(point.kappa) for point in self.points)
        return zero or self.bracket() is not None

    @property
    def touched(self) -> bool:
        """Whether the residual was about to vanish at the lower end, where the error of a solve can hide its root."""
        pairs = pairwise(sorted(self.points)[:3])
        return any(high.residual / low.residual > 5 and high.size < 1.1 * low.size for low, high in pairs)

    @property
    def drowned(self) -> bool:
        """Whether no root is known, and the latest ``kappa`` is so far above the risk that any residual is small."""
        latest = self.points[-1]
        return self._flat > 0 and latest.kappa > 100 * max(latest.risk, self._scale) and not self.found

    def next(self) -> float | None:
        """The next to try; None if there is none."""
        aimed, self.tries, self.aiming = self.aiming, self.tries + 1, True
        if not self.points:
            self.aiming = self.tries == 1
            return self._first()
        if (bracket := self.bracket()) is not None:
            return self._within(*bracket)
        if self.found:
            return None if aimed else self.points[-1].kappa  # A rough solve has hit on it.
        ways = (self._up, self._down) if self.points[0].residual > 0 else (self._down, self._up)
        return next((kappa for way in (*ways, self._fill, self._dip) if (kappa := way()) is not None), None)

    def _first(self) -> float | None:
        if self.ceiling == math.inf:
            return 0.0 if self.floor == -math.inf else self.floor + max(abs(self.floor), self._scale)
        room, step = self.ceiling - self.floor, _LONG_STEP if self._overshot is None else 0.5
        if room <= max(1e-4 * self._scale, 1e-3 * abs(self.ceiling)):
            return None
        return self.ceiling - min(step * room, max(abs(self.ceiling), self._scale))

    def _within(self, low: Point, high: Point) -> float | None:
        """A secant step while that gains and stays within the bracket, and else its middle."""
        if doubtful := [end.kappa for end in (low, high) if end.doubtful]:
            return doubtful[0]
        if high.kappa - low.kappa <= 1e-13 * max(high.size, abs(high.kappa)):
            return None
        *earlier, latest = self.points[-3:]
        slow = len(earlier) > 1 and abs(latest.residual) > 0.5 * min(abs(point.residual) for point in earlier)
        kappa = _secant(earlier[-1], latest)
        return kappa if low.kappa < kappa < high.kappa and not slow else (low.kappa + high.kappa) / 2

    def _up(self) -> float | None:
        """At this end no risk counts beside ``kappa``: not even that of the assets, should these weights be a hedge."""
        *_, before, top = sorted(self.points * (1 + (len(self.points) == 1)))
        level = abs(top.residual - before.residual) < self._flat * (top.kappa - before.kappa)
        falling = not level and 0 < top.residual / top.size < 0.9 * before.residual / before.size
        kappa = _secant(before, top) if top.residual > 0 and not level else -math.inf
        self.aiming, straight = kappa > top.kappa, _straight(sorted(self.points)[-3:])
        close = 0.5 if straight and not top.kappa < _secant(before, top) < self.ceiling + top.size else 1e-3
        far = top.size > 1e4 * max(top.risk, self._scale)
        if (far and not falling) or self.ceiling - top.kappa < close * top.size:
            return None
        stride = 63 if straight else 7
        kappa = max(kappa, top.kappa + top.residual) if self.aiming else top.kappa + stride * top.size
        return kappa if kappa < self.ceiling else (top.kappa + self.ceiling) / 2

    def _down(self) -> float | None:
        """At this end the risk and ``kappa`` cancel."""
        bottom, before, *others = sorted(self.points * (1 + (len(self.points) == 1)))
        if bottom.residual <= before.residual < 0 and before.size < 1.05 * bottom.size:
            # Between points so close, the error of their solves can outweigh the slope.
            before = next((point for point in others if point.size >= 1.05 * bottom.size), before)
        falling = abs(bottom.residual) < 0.95 * abs(before.residual)
        # The size falls at least as fast as kappa does. No solve succeeds where it vanishes, so steps stop short.
        slope = max((before.size - bottom.size) / (before.kappa - bottom.kappa), 1.0) if before != bottom else 1.0
        room = min(bottom.kappa - self.floor, bottom.size / slope)
        kappa = _secant(before, bottom) if bottom.residual < 0 or falling else math.inf
        self.aiming = bottom.kappa - _LONG_STEP * room < kappa < bottom.kappa
        # A residual that falls as fast as the size does may change its sign on the way, for an asset of little risk.
        nearing = falling and abs(bottom.residual) / bottom.size < 1.02 * abs(before.residual) / before.size
        least = 1e-9 if self.aiming or nearing else 1e-5 if falling else 1e-3
        # The size also soars where the sides nearly cancel. A slope from so far up may shorten a step, which then
        # measures it anew, but is no reason to give up.
        left = bottom.kappa - self.floor if before.size > 30 * bottom.size else room
        if left < max(least * bottom.risk, min(least, 1e-5) * self.points[0].size):
            return None
        steady = self._overshot is None and before.size < before.risk and _straight(sorted(self.points)[:3])
        step = _LONG_STEP if steady else 0.5 if self._overshot == self.tries - 1 else _SHORT_STEP
        return _past(kappa, bottom, room) if self.aiming else bottom.kappa - step * room

    def _fill(self) -> float | None:
        points, self.aiming = sorted(self.points), False
        for place, (low, high) in enumerate(pairwise(points)):
            ratio = (high.kappa - self.floor) / (low.kappa - self.floor) if low.kappa > self.floor else 0.0
            matters = high.size > 0.01 * high.risk and low.size < 100 * low.risk
            if ratio > 2 and matters and not _straight(points[place : place + 3]):
                return self.floor + (low.kappa - self.floor) * math.sqrt(ratio)
        return None

    def _dip(self) -> float | None:
        """Two roots within one step show as a residual that comes near zero and turns back."""
        points = sorted(self.points)
        for low, middle, high in zip(points, points[1:], points[2:], strict=False):
            left, least, right = (abs(point.residual) / point.size for point in (low, middle, high))
            far = low if middle.kappa - low.kappa > high.kappa - middle.kappa else high
            # Within a tenth of the size, only a steep turn could still reach zero.
            width = abs(far.kappa - middle.kappa) / middle.size
            # Where the sizes are alike, a residual that only grows on one side of a step does not turn back.
            turns = high.size > 2 * low.size or abs(middle.residual) < min(abs(low.residual), abs(high.residual))
            if least < min(left, right, (0.8 if width > 0.1 else 0.5) * max(left, right)) and width > 0.01 and turns:
                return (middle.kappa + far.kappa) / 2
        return None


def _secant(first: Point, second: Point) -> float:
    """Where their line meets zero. From one point alone, the ``kappa`` that it asks for."""
    if first.kappa == second.kappa:
        return second.kappa + second.residual
    slope = (second.residual - first.residual) / (second.kappa - first.kappa)
    return second.kappa - second.residual / slope if slope else math.nan


def _past(root: float, point: Point, room: float) -> float:
    """The root, or as far beyond it if the residual is steep: its noise then leaves no proof from one side alone."""
    step = point.kappa - root
    return root - step if step < min(1e-3 * abs(point.residual), 1e-2 * room) else root


def _straight(points: list[Point]) -> bool:
    """Whether three residuals lie on a line, as they do while the same limits hold the weights in one place."""
    if len(points) < 3:
        return False
    low, middle, high = points
    slope = (high.residual - middle.residual) / (high.kappa - middle.kappa)
    miss = middle.residual + slope * (low.kappa - middle.kappa) - low.residual
    return abs(miss) < 0.1 * min(abs(low.residual), abs(middle.residual))
