"""A fingerprint of a market's numbers that does not depend on how they are stored.

The losses, as little-endian doubles in row order, are cut into runs of fixed length. Each run is hashed with
its position, and the hashes are added. So every block is hashed where it lives, whatever its size, and only
the ends of the runs that straddle two blocks travel. It detects other data; it is not a signature.

Saved results hold these digests, so none of this may change within a format.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rbcp.data.assets import Market
from rbcp.data.moments import Moments
from rbcp.data.scenarios import Scenarios, loss_matrix
from rbcp.data.stores import Block
from rbcp.errors import InputError
from rbcp.support.arrays import Array

_RUN_BYTES = 1 << 14


class _Piece(NamedTuple):
    """The sum of the hashes of the whole runs in a block, and the rest by the run that it belongs to."""

    total: int
    ends: list[tuple[int, bytes]]


def digest(market: Market) -> str:
    """The digest of the losses and probabilities, or of the covariance and mean. Names are no part of it."""
    if isinstance(market, Scenarios):
        pieces = loss_matrix(market).store.map(
            _hash_block, loss_matrix(market).sign, not loss_matrix(market).store.equally_likely
        )
        heading = f"scenarios {market.shape[0]} {market.shape[1]}"
    elif isinstance(market, Moments):
        pieces = [(_hash(np.asarray(market.covariance), 0), _hash(market.expected_returns, 0))]
        heading = f"moments {len(market.names)} {market.dof}"
    else:
        raise InputError(f"The data must be Scenarios or Moments, not {type(market).__name__}.")
    totals = [f"{_join(stream):064x}" for stream in zip(*pieces, strict=True)]
    return hashlib.sha256(" ".join([heading, *totals]).encode()).hexdigest()


def _hash_block(block: Block, sign: float, weighted: bool) -> tuple[_Piece, _Piece]:
    losses = _hash(block.values, block.start * block.values.shape[1], sign)
    return losses, _hash(block.probabilities, block.start) if weighted else _Piece(0, [])


def _hash(values: Array, first: int, sign: float = 1.0) -> _Piece:
    """Hash numbers that begin at entry ``first`` of their stream."""
    canonical = np.multiply(values, sign, order="C", dtype=np.float64)
    canonical += 0.0  # turns -0.0 into 0.0
    data = canonical.astype("<f8", copy=False).ravel().view(np.uint8).data
    offset = 8 * first
    total, ends = 0, []
    for run in range(offset // _RUN_BYTES, (offset + len(data) - 1) // _RUN_BYTES + 1):
        part = data[max(run * _RUN_BYTES - offset, 0) : (run + 1) * _RUN_BYTES - offset]
        if len(part) == _RUN_BYTES:
            total += _hash_run(run, part)
        else:
            ends.append((run, bytes(part)))
    return _Piece(total, ends)


def _hash_run(run: int, data: bytes | memoryview) -> int:
    hashed = hashlib.sha256(run.to_bytes(8, "little"))
    hashed.update(data)
    return int.from_bytes(hashed.digest(), "little")


def _join(pieces: Iterable[_Piece]) -> int:
    total = 0
    straddling: dict[int, list[bytes]] = {}
    for piece in pieces:
        total += piece.total
        for run, part in piece.ends:
            straddling.setdefault(run, []).append(part)
    total += sum(_hash_run(run, b"".join(parts)) for run, parts in straddling.items())
    return total % (1 << 256)
