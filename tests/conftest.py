pytest_plugins = ["tests.support.interpreted"]
