"""The private parts of the Bokeh server that draws Dask's dashboard. This imports no Bokeh."""

from collections.abc import Iterable
from typing import Any

from dasknu.parallel.internals.optional import optional


def find_dashboard(applications: Iterable[Any]) -> Any:
    """Bokeh's among Tornado applications, or None."""
    return next((each for each in applications if hasattr(each, "app_paths")), None)


def menu_of(dashboard: Any) -> list[str]:
    """The pages that the dashboard links to, to add to."""
    with optional("bokeh", "link to the run's page from the dashboard's menu"):
        status_page = dashboard.applications["/status"].application.handlers[0]
        return status_page._func.args[1]["pages"]
    return []
