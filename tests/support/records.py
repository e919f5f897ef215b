"""Benchmark records without the runs."""


def record(instance, policy, seconds, status="optimal", **more):
    settings = {"policy": policy, "master": "lazy", "gap": 1e-4, "time_limit": 15.0}
    return {
        "status": status,
        "objective": 2.0,
        "bound": 2.0,
        "gap": 0.0,
        "seconds": seconds,
        "message": status,
        "nodes": 0,
        "cuts": 30,
        "oracle_calls": 1,
        "maximize": False,
        "resolution": 0.0,
        "plugin": "plugin",
        "instance": instance,
        "problem": instance,
        "seed": 0,
        "settings": settings | {"memory_limit": 10**9},
        "trace": [[seconds * step / 40, 2.0, 2.0 * step / 40] for step in range(41)],
        "versions": {"cutframe": "0.1.0"},
        "machine": {"processor": "x", "cores": 2, "system": "y"},
    } | more
