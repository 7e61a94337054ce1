"""The panel types and template variables that the dashboards share."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any, NamedTuple

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus
from grafana_foundation_sdk.builders import stat as stats
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders import timeseries as graphs
from grafana_foundation_sdk.models import common as shared
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = shared.DataSourceRef("prometheus", "${datasource}")
SELECTED = 'symbol="$symbol", bar="$bar"'

Panel = Any  # the builders have the same methods, but no common base class
Colours = Mapping[float, str]  # by threshold


class PanelInfo(NamedTuple):
    title: str
    description: str
    unit: str
    width: int = 12  # of 24


def selected(metric: str, by: str = "", where: str = "") -> str:
    """A metric of the selected series, as one line even if the series moves between workers."""
    labels = f"{SELECTED}, {where}" if where else SELECTED
    return f"max by ({by}) (volstream_{metric}{{{labels}}})"


def stat(info: PanelInfo, query: str, colours: Colours | None = None, base: str = "green") -> Panel:
    return (
        _configured(stats.Panel(), info, height=4)
        .with_target(_query(query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(shared.BigValueGraphMode.NONE)
        .thresholds(_thresholds(colours or {}, base if colours else "text"))
    )


def bar_gauge(
    info: PanelInfo, query: str, legend: str, colours: Colours, symbols: bool = True
) -> Panel:
    """Bars, longest first. With `symbols`, a click selects the bar's symbol."""
    panel = (
        _configured(bargauge.Panel(), info, height=10)
        .with_target(_query(f"sort_desc({query})").legend_format(legend).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .orientation(shared.VizOrientation.HORIZONTAL)
        .display_mode(shared.BarGaugeDisplayMode.BASIC)
        .min(0)
        .thresholds(_thresholds(colours, "blue"))
    )
    address = (
        "/d/${__dashboard.uid}?${__url_time_range}&${datasource:queryparam}"
        "&var-symbol=${__field.labels.symbol:percentencode}&var-bar=${__field.labels.bar}"
    )
    link = dashboard.DashboardLink("Select this symbol").url(address)
    return panel.data_links([link]) if symbols else panel


def graph(info: PanelInfo, queries: Mapping[str, str], stacked: bool = False) -> Panel:
    """`queries` maps a legend to its query."""
    legend = common.VizLegendOptions().show_legend(True).placement(shared.LegendPlacement.BOTTOM)
    panel = (
        _configured(graphs.Panel(), info, height=8)
        .legend(legend.display_mode(shared.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(shared.TooltipDisplayMode.MULTI))
        .show_points(shared.VisibilityMode.NEVER)
        .line_width(2)
    )
    for letter, (name, query) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(_query(query, letter).legend_format(name).range())
    if stacked:
        panel.stacking(common.StackingConfig().mode(shared.StackingMode.NORMAL))
        panel.fill_opacity(50).line_width(1)
    return panel


def table(info: PanelInfo, query: str, value: str | None, empty: str) -> Panel:
    """A row of labels for each series. `value` names the column of values; None hides it."""
    columns = {
        "excludeByName": {"Time": True, "Value": value is None},
        "renameByName": {"Value": value} if value else {},
    }
    return (
        _configured(tables.Panel(), info, height=10)
        .with_target(_query(query).format(PromQueryFormat.TABLE).instant())
        .with_transformation(model.DataTransformerConfig("organize", options=columns))
        .no_value(empty)
    )


def firing_alerts(area: str, labels: str, width: int) -> Panel:
    return table(
        PanelInfo("Firing now", "docs/runbook.md says what to do about each.", "none", width),
        f'count by (alertname, severity, {labels}) (ALERTS{{alertstate="firing", area="{area}"}})',
        value=None,
        empty="No alert is firing",
    )


def variable(name: str, metric: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({metric}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def series_variables() -> list[dashboard.QueryVariable]:
    return [
        variable("symbol", "volstream_close"),
        variable("bar", 'volstream_close{symbol="$symbol"}'),
    ]


def build_dashboard(
    title: str,
    description: str,
    variables: Sequence[dashboard.QueryVariable],
    annotated_alerts: str,
    rows: Mapping[str, Sequence[Panel]],
) -> model.Dashboard:
    """`annotated_alerts` are the label matchers of the alerts to draw on the graphs."""
    others = dashboard.DashboardLink("volstream").type(model.DashboardLinkType.DASHBOARDS)
    annotations_query = (
        dashboard.AnnotationQuery()
        .name("Alerts")
        .datasource(SOURCE)
        .enable(True)
        .icon_color("red")
        .expr(f'ALERTS{{alertstate="firing", {annotated_alerts}}}')
        .title_format("{{alertname}}")
        .tag_keys("symbol,portfolio,severity")
        .step("30s")
    )
    builder = (
        dashboard.Dashboard(title)
        .uid(f"volstream-{title.lower()}")
        .description(description)
        .tags(["volstream"])
        .time("now-3h", "now")
        .refresh("10s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["volstream"]).include_vars(True).keep_time(True))
        .annotation(annotations_query)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
    )
    for each in variables:
        builder.with_variable(each)
    for heading, panels in rows.items():
        builder.with_row(dashboard.Row(heading))
        for panel in panels:
            builder.with_panel(panel)
    built = builder.build()
    for position, panel in enumerate(built.panels or (), 1):
        panel.id_val = position
    for control in (*(built.links or ()), *(built.annotations.list_val or ())):
        control.placement = None  # the SDK's default hides them in a menu
    return built


def _configured(panel: Panel, info: PanelInfo, height: int) -> Panel:
    panel.title(info.title).description(info.description).unit(info.unit)
    modes = model.FieldColorModeId
    mode = modes.PALETTE_CLASSIC if isinstance(panel, graphs.Panel) else modes.THRESHOLDS
    panel.color_scheme(dashboard.FieldColor().mode(mode))
    return panel.datasource(SOURCE).span(info.width).height(height)


def _query(text: str, letter: str = "A") -> prometheus.Dataquery:
    return prometheus.Dataquery().datasource(SOURCE).ref_id(letter).expr(text)


def _thresholds(colours: Colours, base: str) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(value, colour) for value, colour in {None: base, **colours}.items()]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
