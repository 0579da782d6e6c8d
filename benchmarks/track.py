"""What the cases share: a temporary folder, files that are written once, and the engines that have raced."""

from functools import cached_property

from benchmarks import release
from benchmarks.basic_term.lifelib_model import open_model, write_policies, write_project
from benchmarks.engines import race


class Track:
    def __init__(self, folder):
        self.folder, self.engines = folder, []

    def race(self, work, engines, rounds):
        """Time the engines, and keep them for the report."""
        self.engines += [(work, engine) for engine in race(engines, rounds)]
        return engines

    def subfolder(self, name):
        (self.folder / name).mkdir(exist_ok=True)
        return self.folder / name

    @cached_property
    def release(self):
        return release.unpack(self.folder / "release")

    @cached_property
    def term_spec(self):
        """BasicTerm_ME, in a folder with its tables and `shocked.thiele`."""
        return write_project(self._term_model, self.subfolder("term"))

    def term_policies(self, count):
        path = self.subfolder("term") / f"policies_{count}.csv"
        return path if path.exists() else write_policies(self._term_model, path, count)

    @cached_property
    def _term_model(self):
        return open_model()
