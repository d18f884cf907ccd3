"""Quality gates: the Great Expectations suites that each review stage and daily close must pass."""
