"""What dasknu needs of other libraries beyond their public interfaces: one module for each.

Nothing else in the package touches such a part. `tests/parallel/internals` has a test for each, so
the one that fails after an upgrade names what changed. A part that only tunes a run, or shows it,
is skipped with a warning once it has changed.
"""
