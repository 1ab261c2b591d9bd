"""Installed as the module `coatfem`, which is `fem` under the project's own name."""

import sys

import fem

if __name__ == "__main__":
    from fem.cli import main

    sys.exit(main())
sys.modules[__name__] = fem
