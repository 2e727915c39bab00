"""From a diagnosis to a plan, and the verification of its result.

The package is not called repair, which is the name of the public function.
"""
