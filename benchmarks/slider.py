"""How long the workbench takes from a move of the slider to the new numbers, and to the new plots, on `jet`."""

import statistics
import sys
import tempfile

from measure import ROOT, print_table

sys.path.append(str(ROOT / "tests"))
from browser import chromium, drawn, put_caret, serving, tab

_MOVE = """async place => {
  const slider = document.getElementById("slider"), start = performance.now(), times = [];
  slider.value = place;
  slider.dispatchEvent(new Event("input"));
  for (const wanted of ["#report .fresh, #report:not(.stale)", "#report:not(.stale)"]) {
    while (!document.querySelector(wanted)) await new Promise(requestAnimationFrame);
    times.push((performance.now() - start) / 1000);
  }
  return times;
}"""

with tempfile.TemporaryDirectory() as folder, chromium() as browser:  # noqa: SIM117
    with serving("jet", folder=folder) as address, tab(browser, address) as page:
        drawn(page)
        put_caret(page, 'thickness = "0.5')
        times = [page.evaluate(_MOVE, place) for place in range(-55, 56, 10)]
rows = [
    [name, f"{statistics.median(own):.2f}", f"{max(own):.2f}"] for name, own in zip(("numbers", "plots"), zip(*times))
]
print_table(["drawn", "median, s", "longest, s"], rows)
