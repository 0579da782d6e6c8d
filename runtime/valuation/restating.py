"""A loaded project with some of its statements changed."""

from dataclasses import replace

from thiele.compiler.names.declare import declare
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report
from thiele.runtime.loading.graphs import GraphCache
from thiele.runtime.loading.project import Project


def restated(project: Project, body: tuple[st.Statement, ...]) -> Project:
    """It has its own copy of the data, whose points and tables can be replaced until a graph is built."""
    names = declare(project.names.spec.model_copy(update={"body": body}), Report())[0]
    # Only the check of a whole spec finds these.
    names.flows_by_point |= project.names.flows_by_point
    data = project.data.copy()
    return replace(project, names=names, data=data, graphs=GraphCache(names, data))
