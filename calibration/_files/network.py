"""S-parameters from any analyser's file, as one run of gains or as the coupling between antennas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from beamctl.core import Array, Complexes, InputError, Reals, to_db

from .._measurements import Band, Measurements, Snapshot
from .._text import natural_key
from .frequency import Interpolated, require_small_turn
from .numbering import in_element_order, mapping, run_of
from .options import ReadOptions, source_angle
from .pairs import file_pairs, from_pairs

Ports = tuple[str, str]
"""Where a wave leaves, and where it enters: ("2", "1") is S21."""
_CLEARLY = 10 ** (10 / 20)
"""A path that is this much stronger than another is the one that the device was built for."""
_RECIPROCAL = 0.05


@dataclass(frozen=True, eq=False)
class Network:
    """What one file says, at the array's frequency."""

    path: Path
    values: dict[Ports, complex]
    turns_deg: dict[Ports, float]
    account: str
    frequencies: Reals
    sweeps: Mapping[Ports, Complexes]

    @classmethod
    def of(cls, path: Path, frequencies: Reals, sweeps: Mapping[Ports, Complexes], array: Array) -> "Network":
        """From a sweep of each S-parameter."""
        if array.frequency_hz is None:
            raise InputError("reading an analyser's files needs an array with a frequency_hz")
        values = np.column_stack(list(sweeps.values()))
        if not len(frequencies) or not (np.abs(values) < 1e100).all() or not np.isfinite(frequencies).all():
            raise InputError(f"{path}: no data, or values that are not finite")
        found = Interpolated.of(frequencies, values, array.frequency_hz, path)
        named = (dict(zip(sweeps, part.tolist(), strict=True)) for part in (found.values, found.turns_deg))
        return cls(path, next(named), next(named), found.account, frequencies, sweeps)

    @property
    def ports(self) -> list[str]:
        """In the order of their numbers."""
        return sorted({port for ports in self.values for port in ports}, key=natural_key)

    @property
    def is_channel(self) -> bool:
        """Whether it has two ports at the most."""
        return len(self.ports) <= 2

    def transmission(self, ports: Ports) -> complex:
        """One whose phase matters."""
        require_small_turn(self.turns_deg[ports], self.path)
        return self.values[ports]

    def through(self, direction: str | None) -> tuple[complex, Ports]:
        """Of a two-port: S21, unless S12 is asked for or is all that there is; and which."""
        if len(self.ports) != 2:
            raise InputError(
                f"{self.path}: has {len(self.ports)} ports, where the path between two is needed"
            )
        into, out = self.ports
        forward = (out, into)
        reverse = (into, out)
        if not (paths := [ports for ports in (forward, reverse) if ports in self.values]):
            raise InputError(f"{self.path}: holds reflections alone, and no path from one port to the other")
        if direction is None and abs(self.values.get(reverse, 0)) > _CLEARLY * abs(self.values[paths[0]]):
            raise InputError(
                f"{self.path}: {name_of(reverse)} is {to_db(self.values[reverse]):.0f} dB and "
                f"{name_of(forward)} only {to_db(self.values[forward]):.0f} dB; give --path reverse if the "
                "signal goes that way in every file, or --path forward"
            )
        if (chosen := {None: paths[0], "forward": forward, "reverse": reverse}[direction]) not in paths:
            raise InputError(f"{self.path}: has no {name_of(chosen)}")
        return self.transmission(chosen), chosen


def read_channels(networks: Sequence[Network], array: Array, options: ReadOptions) -> Measurements:
    """One run, from a two-port file for each element, or from a pair of them."""
    if pairs := file_pairs([network.path for network in networks]):
        halves = ([replace(networks[row], path=plain) for plain, row in half.items()] for half in pairs)
        first, second = (read_channels(half, array, options) for half in halves)
        return from_pairs(first, second, networks[0].path.parent)
    by_path = {network.path: network for network in networks}
    advice = ", or give them in order with --in-order"
    paths = list(by_path)
    where = run_of(networks[0].path, options.angles_in_names)
    standards: list[Path] = []
    try:
        if not options.in_order:
            paths, standards = in_element_order(paths, len(array), advice)
        elif len(paths) != len(array):
            raise InputError(f"{where}: {len(paths)} files, but the array has {len(array)} elements")
    except InputError as error:
        hint = " (for a folder of phase states use --states, and for coupled pairs --pair)"
        raise InputError(f"{error}{hint * (abs(len(paths) - len(array)) > 1)}") from None
    values, chosen = zip(*(by_path[path].through(options.path) for path in paths), strict=True)
    angle_deg, angle = source_angle(options, where)
    frequencies = " or ".join(dict.fromkeys(by_path[path].account for path in paths))
    names = " or ".join(dict.fromkeys(map(name_of, chosen)))
    read = [f"{where}: {names} {frequencies}; {mapping(paths)}; {angle}"]
    read += [f"{path}: skipped, since a standard is the same for every element" for path in standards]
    band = _band([by_path[path] for path in paths], chosen)
    snapshot = Snapshot(str(where), np.array(values), angle_deg, band=band, one_at_a_time=True)
    return Measurements((snapshot,), read=tuple(read))


def read_multiport(network: Network, array: Array, options: ReadOptions) -> Measurements:
    """A beamformer with a common port is one run. Antennas alone give their coupling."""
    count = len(array)
    ports = network.ports
    path = network.path
    if options.common_port or (options.common_port is None and len(ports) > count):
        chosen = element_ports(network.values, count, options, path)
        angle_deg, angle = source_angle(options, path)
        names = ", ".join(f"{name_of(pair)} as element {number}" for number, pair in enumerate(chosen, 1))
        values = np.array([network.transmission(pair) for pair in chosen])
        read = f"{path}: {names}, {network.account}; {angle}; skipped its other S-parameters"
        band = _band([network] * count, chosen)
        snapshot = Snapshot(str(path), values, angle_deg, band=band, one_at_a_time=False)
        return Measurements((snapshot,), read=(read,))
    if options.common_port is None and (feed := _feed(network.values)) is not None and len(ports) > 2:
        raise InputError(
            f"{path}: port {feed} feeds the other {len(ports) - 1}, but the array has {count} elements, so "
            "a channel is missing; if all its ports are antennas, give --common-port 0"
        )
    if len(ports) != count:
        raise InputError(
            f"{path}: has {len(ports)} ports, but the array has {count} elements (give a file for each "
            "channel, or use --pair)"
        )
    magnitudes = np.abs([[network.values.get((out, into), 0) for into in ports] for out in ports])
    # Coupling is reciprocal, and an entry of exactly zero was not measured.
    magnitudes = np.maximum(magnitudes, magnitudes.T)
    read = f"{path}: the coupling between {count} antennas, one on each port in turn, {network.account}"
    return Measurements(coupling=np.where(magnitudes > 0, magnitudes, np.nan), read=(read,))


def element_ports(
    values: Mapping[Ports, complex | None], count: int, options: ReadOptions, path: Path
) -> list[Ports]:
    """Each element's path to or from the common port. A value is None where it is not one number."""
    ports = sorted({port for pair in values for port in pair}, key=natural_key)
    fans = {
        (common, direction): fan
        for common in ports
        for direction, step in (("forward", 1), ("reverse", -1))
        if len(
            fan := [
                pair for port in ports if port != common and (pair := _pair(port, common, step)) in values
            ]
        )
        == count
        and options.path in {None, direction}
        and (not options.common_port or common == str(options.common_port))
    }
    if len({common for common, _ in fans}) > 1:
        if (feed := _feed(values)) is None:
            raise InputError(
                f"{path}: it is not clear which of its {len(ports)} ports is common; give --common-port"
            )
        fans = {key: fan for key, fan in fans.items() if key[0] == feed}
    if not fans:
        which = f"port {options.common_port} has no" if options.common_port else "no port has a"
        raise InputError(
            f"{path}: has {len(ports)} ports, and {which} path to exactly {count} others, one for each "
            "element"
        )
    if len(fans) == 1:
        return next(iter(fans.values()))
    forward, reverse = (np.array([values[pair] or 0 for pair in fan]) for fan in fans.values())
    ahead = np.linalg.norm(forward)
    back = np.linalg.norm(reverse)
    if ahead > _CLEARLY * back or np.linalg.norm(forward - reverse) < _RECIPROCAL * ahead:
        return next(iter(fans.values()))
    if back > _CLEARLY * ahead:
        return list(fans.values())[1]
    raise InputError(
        f"{path}: has paths both from and to its common port; choose --path forward or --path reverse"
    )


def _band(networks: Sequence[Network], paths: Sequence[Ports]) -> Band | None:
    """At the frequencies that all have."""
    shared = reduce(np.intersect1d, (network.frequencies for network in networks))
    columns = []
    for network, ports in zip(networks, paths, strict=True):
        columns.append(
            network.sweeps[ports][np.intersect1d(network.frequencies, shared, return_indices=True)[1]]
        )
    return (shared, np.column_stack(columns)) if len(shared) > 1 else None


def _pair(port: str, common: str, step: int) -> Ports:
    return (port, common) if step > 0 else (common, port)


def _feed(values: Mapping[Ports, complex | None]) -> str | None:
    """The port that reaches the others clearly better than they reach each other, if there is one."""
    magnitudes: dict[frozenset[str], float] = {}
    for pair, value in values.items():
        if pair[0] != pair[1]:
            magnitudes[frozenset(pair)] = max(magnitudes.get(frozenset(pair), 0), abs(value or 0))
    for port in {port for pair in magnitudes for port in pair}:
        own, others = (
            [size for pair, size in magnitudes.items() if (port in pair) == is_own]
            for is_own in (True, False)
        )
        # Of three antennas in a row, the middle one is nearest to both others, but no better than −10 dB.
        is_strong = len(own) > 2 or min(own) > 1 / _CLEARLY
        if is_strong and np.median(own) > _CLEARLY * max(others, default=np.inf) and np.median(own) > 0:
            return port
    return None


def name_of(ports: Ports) -> str:
    """Such as S21."""
    return "S{}{}".format(*ports) if len("".join(ports)) == 2 else "S({},{})".format(*ports)
