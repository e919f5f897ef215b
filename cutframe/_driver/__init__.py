"""One solve: the oracle behind checks, the incumbent and bound, scaling, limits and events.

It imports the interfaces and the toolkit, and offers `solve`.
"""
