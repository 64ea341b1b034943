"""A GNU Radio flowgraph for beamctl, of stock blocks. Run it with the Python that has GNU Radio.

`Beamformer` is the part to copy: connect your own receivers to its inputs. `Rehearsal` stands in for them,
with eight channels of unknown gain, a source at broadside, and a jammer that Enter switches on and off.
"""

import argparse
import sys

import numpy as np
from gnuradio import analog, blocks, gr, zeromq

ITEM = gr.sizeof_gr_complex
RATE_HZ = 250e3


class Beamformer(gr.hier_block2):
    """An input for each element, and their weighted sum as its output."""

    def __init__(self, elements, weights_endpoint, samples_endpoint):
        super().__init__("beamformer", gr.io_signature(elements, elements, ITEM), gr.io_signature(1, 1, ITEM))
        self.matrix = blocks.multiply_matrix_cc([[1 / elements] * elements], gr.TPP_DONT)
        self.weights = zeromq.sub_msg_source(weights_endpoint, 100, False)
        self.vectors = blocks.streams_to_vector(ITEM, elements + 1)
        self.sink = zeromq.pub_sink(ITEM, elements + 1, samples_endpoint, 100, False, -1)
        self.msg_connect(self.weights, "out", self.matrix, "set_A")
        for channel in range(elements):
            self.connect((self, channel), (self.matrix, channel))
            self.connect((self, channel), (self.vectors, channel))
        self.connect(self.matrix, (self.vectors, elements))
        self.connect(self.vectors, self.sink)
        self.connect(self.matrix, self)


class Rehearsal(gr.hier_block2):
    """A line at half a wavelength, with an SNR of 20 dB."""

    def __init__(self, elements, jammer_deg):
        super().__init__("rehearsal", gr.io_signature(0, 0, 0), gr.io_signature(elements, elements, ITEM))
        rng = np.random.default_rng(1)
        self.gains = 10 ** (rng.uniform(-2, 2, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))
        toward_jammer = np.exp(1j * np.pi * np.arange(elements) * np.sin(np.radians(jammer_deg)))
        mixing = np.column_stack([np.ones(elements), toward_jammer, np.eye(elements)]) * self.gains[:, None]
        self.air = blocks.multiply_matrix_cc(mixing.tolist(), gr.TPP_DONT)
        self.source = analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, 10e3, 1.0)
        self.throttle = blocks.throttle(ITEM, RATE_HZ)
        self.jammer = analog.noise_source_c(analog.GR_GAUSSIAN, 0.0, 99)
        self.noises = [analog.noise_source_c(analog.GR_GAUSSIAN, 0.1, 1 + n) for n in range(elements)]
        self.connect(self.source, self.throttle, (self.air, 0))
        self.connect(self.jammer, (self.air, 1))
        for channel, noise in enumerate(self.noises):
            self.connect(noise, (self.air, 2 + channel))
            self.connect((self.air, channel), (self, channel))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weights", default="tcp://127.0.0.1:5570", help="publish, under [hardware]")
    parser.add_argument("--samples", default="tcp://127.0.0.1:5571", help="connect, under [receiver]")
    parser.add_argument("--jammer-deg", type=float, default=35.0)
    options = parser.parse_args()

    flowgraph = gr.top_block()
    receivers = Rehearsal(8, options.jammer_deg)
    beamformer = Beamformer(8, options.weights, options.samples)
    for channel in range(8):
        flowgraph.connect((receivers, channel), (beamformer, channel))
    flowgraph.connect(beamformer, blocks.null_sink(ITEM))  # your demodulator goes here
    flowgraph.start()
    print("running; Enter switches the jammer, and Ctrl-D stops", flush=True)
    for _ in sys.stdin:
        receivers.jammer.set_amplitude(0.0 if receivers.jammer.amplitude() else 10.0)
        print(f"the jammer is {'on' if receivers.jammer.amplitude() else 'off'}", flush=True)
    flowgraph.stop()
    flowgraph.wait()


if __name__ == "__main__":
    main()
