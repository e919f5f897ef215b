"""No search at all."""

import cutframe as cf


class Heuristic(cf.Master):
    """Evaluates the oracle's starting points and stops."""

    uses = "starts"

    def run(self, search: cf.Search) -> str | None:
        # The driver has evaluated the starts already, as it does for every master.
        return None if search.incumbent is None else "feasible"
