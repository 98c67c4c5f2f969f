"""From a shipped catalog to a plot of the limit on f_PBH, with no simulation.

Install with `pip install .` in the checkout, then run `python examples/limit.py`.
"""

import pbhdask
from pbhdask.plots.observables import plot_limit
from pbhdask.plots.style import save

limits = pbhdask.open_catalog("paper").pbh.limit()
print(limits.limit.to_pandas().T)
print(*save(plot_limit(limits), "figures", "limit"))
