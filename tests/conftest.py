import os

from zoolander.local.installation import QUICK_START_VARIABLE

pytest_plugins = ["tests.support.interpreted"]

os.environ.setdefault(QUICK_START_VARIABLE, "1")
