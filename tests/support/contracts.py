"""The import-linter contract that keeps each folder's private names to itself."""

import re

from importlinter import Contract, ContractCheck, fields, output


class PrivateNames(Contract):
    """A module or name that starts with an underscore is imported only from within its folder.

    `outsiders` are subfolders that count as outside the folder above them.
    """

    outsiders = fields.ListField(subfield=fields.StringField())

    def check(self, graph, verbose):
        faults = []
        for importer in sorted(graph.modules):
            for imported in graph.find_modules_directly_imported_by(importer):
                for found in graph.get_import_details(importer=importer, imported=imported):
                    names = re.findall(r"(?:import|,)\s+(_\w+)", found["line_contents"])
                    paths = [imported, *(f"{imported}.{name}" for name in names)]
                    if not all(self._may_import(importer, path) for path in paths):
                        faults.append(f"{importer}:{found['line_number']} -> {imported}")
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def _may_import(self, importer, path):
        public, private, _ = path.partition("._")
        if not private or not path.startswith("cutframe"):
            return True
        home = next((name for name in self.outsiders if _is_within(importer, name)), None)
        return _is_within(importer, public) and (home is None or _is_within(public, home))

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault)


def _is_within(module, package):
    return f"{module}.".startswith(f"{package}.")
