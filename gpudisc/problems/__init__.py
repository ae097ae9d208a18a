"""The public jobs and their results. Each checks its input, reduces it, solves, and certifies."""

import sys

from ..inputs import named

# Version 0.1.0 pickled NamedMatrix and Graph under these names.
sys.modules[f"{__name__}.canonical"] = sys.modules[f"{__name__}.graphs"] = named
