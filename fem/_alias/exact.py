"""`coatfem.exact` is `fem.exact`."""

import sys

import fem.exact

sys.modules[__name__] = fem.exact
