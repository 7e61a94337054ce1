"""For whoever answers for the models: which are trusted, which fail, how old the networks are."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.parts import (
    CHOSEN,
    About,
    Panel,
    assemble,
    chosen,
    firing_alerts,
    graph,
    number,
    ranking,
    series_pickers,
    table,
)


def build() -> Dashboard:
    return assemble(
        "Models",
        "Weights, losses, refits, particles and networks.",
        series_pickers(),
        'area="models", symbol=~`${symbol:regex}|`',
        {"What is unusual right now?": _unusual(), "$symbol": _symbol(), "Networks": _networks()},
    )


def _unusual() -> list[Panel]:
    return [
        number(
            About("Degraded", "Series with a failed model or flat prices.", "none", 6),
            'sum(volstream_series{status="degraded"})',
            {1: "red"},
        ),
        number(
            About("Model trouble", "Series that are degraded, or fail to refit.", "none", 6),
            'sum(volstream_series_of_concern{concern="model"})',
            {1: "orange"},
        ),
        number(
            About("Many breaches", "Series three deviations over the expected count.", "none", 6),
            'sum(volstream_series_of_concern{concern="breaches"})',
            {1: "orange"},
        ),
        number(
            About("Warming up", "Series with too little history for a VaR.", "none", 6),
            'sum(volstream_series{status="warming_up"})',
        ),
        ranking(
            About("Most VaR breaches", "In 250 returns; at 99%, 2.5 are expected.", "none", 7),
            "topk(10, max by (symbol, bar, side) (volstream_var_breaches))",
            "{{symbol}} {{bar}} {{side}}",
            {5: "orange", 10: "red"},
        ),
        ranking(
            About("Mean weight", "Over the series that /metrics shows.", "percentunit", 7),
            "avg by (model) (volstream_model_weight)",
            "{{model}}",
            {},
            symbols=False,
        ),
        firing_alerts("models", "symbol, bar, model", 10),
    ]


def _symbol() -> list[Panel]:
    def by_model(metric: str) -> dict[str, str]:
        return {"{{model}}": chosen(metric, "model")}

    models = chosen("model_qlike", "model", 'model!="combined"')
    combined = f'max(volstream_model_qlike{{{CHOSEN}, model="combined"}})'
    return [
        graph(
            About("Weights", "In the combined one-bar forecast.", "percentunit", 8),
            by_model("model_weight"),
            stacked=True,
        ).max(1),
        graph(
            About("Loss", "QLIKE over that of the combination: below 1 is better.", "none", 8),
            {"{{model}}": f"{models} / on () group_left () {combined}"},
        ),
        graph(
            About("Forecasts", "Each model's one-bar volatility, annualized.", "percentunit", 8),
            by_model("model_volatility_annualized"),
        ),
        graph(
            About("Age of parameters", "Bars since the last good refit.", "none", 6),
            by_model("parameter_age_bars"),
        ),
        graph(
            About("Failures", "Refused refits, and bars without the model, in all.", "none", 6),
            {
                "{{model}} refits": chosen("refit_failures_total", "model"),
                "{{model}} left out": chosen("model_failures_total", "model"),
            },
        ),
        graph(
            About(
                "Particles", "Effective sample size; near 1, one particle has it all.", "none", 6
            ),
            by_model("particle_effective_sample_size"),
        ).min(0),
        graph(
            About("Hurst exponent", "The particle filter's; below 0.5 is rough.", "none", 6),
            by_model("particle_hurst"),
        ),
    ]


def _networks() -> list[Panel]:
    return [
        table(
            About("Serving", "The age is that of the newest data it learned from.", "s"),
            "max by (model, bar, version) (volstream_served_network_age_seconds)",
            value="age",
            empty="No network serves",
        ).height(8),
        graph(
            About("Series by version", "A promotion reaches a series at its next bar.", "none"),
            {
                "{{model}} {{bar}} {{version}}": (
                    "sum by (model, bar, version) (volstream_served_network_series)"
                )
            },
            stacked=True,
        ),
        graph(
            About("Training rounds", "Since the trainer started.", "none"),
            {
                "{{outcome}}": "sum by (outcome) (volstream_trainer_rounds_total)",
                "failed": "sum(volstream_trainer_failures_total)",
            },
        ),
        graph(
            About("Last challenger", "Its QLIKE over its rival's: below 1 is better.", "none"),
            {"{{model}} {{bar}}": "max by (model, bar) (volstream_trainer_challenger_qlike_ratio)"},
        ),
    ]
