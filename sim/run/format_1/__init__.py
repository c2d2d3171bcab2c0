"""Opens checkpoints of format 1, which release 1 wrote.

They hold each part's sums, but only a digest of the points and units that the sums belong to. So release 1's plan is
made again, and a part is accepted only if it has the saved digest. Nothing else may use this package, and its numbers
must never change: the checkpoints kept in the tests show when a change elsewhere has reached them.
"""
