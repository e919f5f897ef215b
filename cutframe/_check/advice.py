"""Which master `auto` gives an oracle and why, and what would help that oracle most."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cutframe._check.survey import Survey
from cutframe._driver.pairing import pair
from cutframe._driver.progress import Progress
from cutframe._driver.relaxation.derived import DerivedRelaxation
from cutframe._driver.view import OracleView
from cutframe._oracle import Context, Oracle


def advice(oracle: Oracle, survey: Survey) -> list[str]:
    """Lines for a report. `survey` is of a small instance of the same kind."""
    pairing = pair(oracle, "auto", None)
    master = pairing.master_name
    if oracle.preferred_master:
        reason = "the oracle prefers it"
    elif oracle.offers("relax"):
        reason = "the oracle has relax()"
    elif pairing.alternative is None:
        reason = f"the oracle prefers the policy {pairing.policy_name}"
    elif not survey.oracle.fractional:
        reason = "the oracle has no relax(), and none can be derived unless it is fractional"
    else:
        oracle.load_kernels()
        oracle.prepare(Context())
        progress = Progress(1e-4, math.inf, math.inf, None)
        is_native, reason = DerivedRelaxation(OracleView(oracle, progress), progress, 0).verdict()
        master = "native, on a relax() derived from evaluate()" if is_native else master
    additions = islice(_additions(survey, master.startswith("native")), 2)
    return [f"auto runs {master}: {reason}", *(f"would help: {text}" for text in additions)]


def _additions(survey: Survey, is_native: bool) -> Iterator[str]:
    """In order of their usual gain."""
    oracle, model, evaluations = survey.oracle, survey.model, survey.evaluations
    if not (oracle.fractional or oracle.offers("relax")):
        yield "fractional = True, if evaluate() and its cuts make sense between whole numbers"
    rejects_without_cut = any(each.value == math.inf and not each.cuts for each in evaluations)
    if rejects_without_cut and not oracle.monotone:
        yield "a feasibility cut with each rejection, or else monotone"
    if is_native and not oracle.offers("relax"):
        yield "a relax() of your own, if a node can be solved faster than by a few evaluations"
    if not is_native:
        rounds = [each.cuts for each in evaluations if len(each.cuts) > 3]
        cuts = [cut for own in rounds for cut in own if cut._indices is None]
        if cuts and np.mean([cut.coefficients != 0 for cut in cuts]) < 0.5:
            yield "indices= on the cuts, most of whose coefficients are zero"
        if len(model.floors) == 1:
            yield "one θ for each term, if θ is a sum"
        if np.isinf(model.floors).any():
            yield "finite floors"
    if type(oracle).starts is Oracle.starts:
        yield "starts(), with a good first solution"
