"""A simulated network analyser."""

from collections.abc import Callable

from beamctl.core import Complexes, to_db

from .._array.physics import SimulatedArray
from .lines import LineServer


class SimulatedAnalyser:
    """Answers `MEAS?` with "re,im", `LEVEL?` with dB, and `*IDN?` and `*OPC?`. It listens at `resource`.

    `TRACE?` gives a whole sweep as "re,im,re,im,…", and `FREQ?` its frequencies in Hz.

    Args:
        truth: The hidden array.
        weights: Gives what the beamformer applies now, shaped (N,).
        port: On 127.0.0.1; 0 for any free one.
    """

    def __init__(self, truth: SimulatedArray, weights: Callable[[], Complexes], port: int = 0) -> None:
        self._truth = truth
        self._weights = weights
        self._server = LineServer(self._answer, port)
        self.resource = f"TCPIP::127.0.0.1::{self._server.port}::SOCKET"

    def close(self) -> None:
        """Stop listening."""
        self._server.close()

    def _answer(self, line: str) -> str:
        if line.upper() in {"TRACE?", "FREQ?"}:
            frequencies, outputs = self._truth.swept()
            trace = 0.01 * (outputs @ self._weights() + self._truth.noise(len(outputs)))
            numbers = frequencies if line.upper() == "FREQ?" else trace.view(float)
            return ",".join(f"{number:.10e}" for number in numbers) + "\n"
        if line.upper() not in {"MEAS?", "LEVEL?"}:
            return {"*IDN?": "beamctl,simulated analyser,0,1\n", "*OPC?": "1\n"}.get(line.upper(), "")
        value = 0.01 * complex(self._truth.arriving() @ self._weights() + self._truth.noise())
        return f"{to_db(value):.4f}\n" if line.upper() == "LEVEL?" else f"{value.real:.8e},{value.imag:.8e}\n"
