"""What a scan certifies on antennas that NEC-2 solved, and how its cost grows."""

import time
import tracemalloc

import numpy as np
from antennas import TARGETS, Case

from beamctl.calibration import estimate

print(f"{'antenna':32} {'model':20} asked   true   best   true")
gaps = []
for name, (case, level_db) in TARGETS.items():
    found = case.calibration()
    results = [case.result(found, level) for level in (level_db, "best")]
    levels = np.array([(result.certificate.peak_sidelobe_db, case.true_db(result)) for result in results])
    gaps.append(levels[:, 0] - levels[:, 1])
    print(f"{name:32} {found.findings['element_pattern']:19}", *(f"{level:6.1f}" for level in levels.ravel()))
print("median from certified to true: {:.1f} dB as asked, {:.1f} dB at best".format(*np.median(gaps, axis=0)))

print(f"\n{'antenna':32} drift  worst   99 %   true")
for name in ("16 side by side", "16 end to end, steered to 45°", "8 before a finite reflector"):
    case = TARGETS[name][0]
    for drift_percent in (0, 1):
        data = case.measure(*case.directions())
        found = estimate(case.antenna.array, data, source_distance_m=1e6, drift_percent=drift_percent)
        worst, probable = (case.result(found, probability=share) for share in (None, 0.99))
        levels = worst.certificate.peak_sidelobe_db, probable.certificate.peak_sidelobe_db
        print(f"{name:32} {drift_percent:3} %", *(f"{db:6.1f}" for db in (*levels, case.true_db(probable))))

print("\nelements  directions  seconds  peak MB")
lines = [Case("side by side", count, step) for count, step in ((8, 5), (16, 5), (16, 1), (32, 2), (64, 1))]
for case in (*lines, *(Case("plane", side, 10) for side in (4, 8)), Case("plane", 8, 5)):
    directions = len(case.measure(*case.directions()).snapshots)
    tracemalloc.start()
    start = time.perf_counter()
    case.calibration()
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{len(case.antenna.array):8} {directions:11} {seconds:8.1f} {peak / 1e6:8.0f}")
