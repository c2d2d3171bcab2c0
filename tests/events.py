"""Reading what the engine's loop writes."""

import numpy as np

from ruinlab.sim.engine.events import EVENT


def joined(tiles):
    """All their events. They are copied as bytes, since NumPy copies records field by field."""
    return np.frombuffer(bytearray().join(tile[1:].tobytes() for tile in tiles), EVENT)


def losses_at(time, tiles):
    """That of each path. The engine must stop then."""
    return np.concatenate([tile["after"][1:][tile["time"][1:] == time] for tile in tiles])
