"""The host's side of `kernels.learning`: when to train, and what to make of the tallies.

Training paths never enter the picture, and each lesson is due at a fixed sample index. So what is
known at a sample depends only on the scene, the seed and that index: a resumed render or a
cluster's worker learns it all again, and gets the same.
"""
