# Each alert has an entry in docs/runbook.md and a case in tests/deploy/rules.test.yml.
# Alerts about a symbol drop `instance`, so that they continue when it moves to another worker.
groups:
  - name: volstream-markets
    rules:
      # The test on the age detects an alert that fired and resolved between two scrapes.
      - alert: VolatilityShock
        expr: |
          count by (symbol, bar) (
            volstream_alert_firing{kind="shock"} == 1
            or volstream_alert_age_seconds{kind="shock"} < 300
          )
        labels: {severity: critical, area: markets}
        annotations:
          summary: "{{ $labels.symbol }} ({{ $labels.bar }}) moved far outside its forecast."
          runbook: docs/runbook.md#volatilityshock

      - alert: VolatilitySpike
        expr: |
          max by (symbol, bar) (volstream_volatility_relative)
          and on (symbol, bar) (
            volstream_alert_firing{kind="spike"} == 1
            or volstream_alert_age_seconds{kind="spike"} < 300
          )
        labels: {severity: warning, area: markets}
        annotations:
          summary: >-
            The volatility of {{ $labels.symbol }} ({{ $labels.bar }}) has jumped; it is now
            {{ printf "%.1f" $value }} times its recent level.
          runbook: docs/runbook.md#volatilityspike

      - alert: CarOverBudget
        expr: max by (portfolio) (volstream_car / volstream_car_budget) > 1
        labels: {severity: critical, area: markets}
        annotations:
          summary: >-
            The Cost-at-Risk of {{ $labels.portfolio }} is {{ humanizePercentage $value }} of its
            budget.
          runbook: docs/runbook.md#caroverbudget

      # For the 99% VaR and 250 returns this is ten breaches, Basel's red zone.
      - alert: VarBreachedTooOften
        expr: |
          max by (symbol, bar, side) (
            volstream_var_breaches > ignoring (side) group_left ()
            (volstream_var_breaches_expected >= 1) + 4.5 * sqrt(volstream_var_breaches_expected)
          )
        labels: {severity: warning, area: models}
        annotations:
          summary: >-
            The {{ $labels.side }} VaR of {{ $labels.symbol }} ({{ $labels.bar }}) was breached
            {{ $value }} times in at most 250 returns.
          runbook: docs/runbook.md#varbreachedtoooften

  - name: volstream-books
    rules:
      - alert: BookOverLimit
        expr: max by (book, measure) (volstream_book_limit_use_ratio) > 1
        labels: {severity: critical, area: books}
        annotations:
          summary: >-
            The {{ $labels.measure }} of {{ $labels.book }} is {{ humanizePercentage $value }} of its
            limit.
          runbook: docs/runbook.md#bookoverlimit

      - alert: BookLossBeyondVar
        expr: count by (book) (volstream_book_alert_firing{kind="book_loss"} == 1)
        labels: {severity: warning, area: books}
        annotations:
          summary: "{{ $labels.book }} lost more than its VaR on the last day."
          runbook: docs/runbook.md#booklossbeyondvar

      - alert: BookCorrelationsJumped
        expr: count by (book) (volstream_book_alert_firing{kind="book_correlation"} == 1)
        labels: {severity: warning, area: books}
        annotations:
          summary: "The positions of {{ $labels.book }} move together more than usual."
          runbook: docs/runbook.md#bookcorrelationsjumped

      - alert: BookDegraded
        expr: count by (book) (volstream_book_status{status="degraded"})
        for: 15m
        labels: {severity: warning, area: books}
        annotations:
          summary: "The risk of {{ $labels.book }} leaves out a position or uses a suspect price."
          runbook: docs/runbook.md#bookdegraded

      # The age runs from the start of the day. Over Easter it is nearly six days.
      - alert: BookNotValued
        expr: min by (book) (volstream_book_age_seconds) / 86400 > 6.5
        for: 1h
        labels: {severity: warning, area: books}
        annotations:
          summary: '{{ $labels.book }} has had no close for {{ printf "%.0f" $value }} days.'
          runbook: docs/runbook.md#booknotvalued

      # The second half detects a counter that first appears above zero.
      - alert: PositionsRejected
        expr: |
          count by (reason) (
            increase(volstream_rejections_total{reason=~"bad_position|unknown_book"}[15m]) > 0
            or (
              volstream_rejections_total{reason=~"bad_position|unknown_book"} > 0
              unless last_over_time(volstream_rejections_total[1d] offset 15m)
            )
          )
        labels: {severity: critical, area: books}
        annotations:
          summary: "A positions message was rejected: {{ $labels.reason }}."
          runbook: docs/runbook.md#positionsrejected

  - name: volstream-models
    rules:
      - alert: RefitsFailing
        expr: |
          max by (symbol, bar, model) (
            volstream_parameter_age_bars > 100 and volstream_refit_failures_total >= 3
          )
        labels: {severity: warning, area: models}
        annotations:
          summary: >-
            {{ $labels.model }} serves {{ $labels.symbol }} ({{ $labels.bar }}) with parameters
            that are {{ $value }} bars old.
          runbook: docs/runbook.md#refitsfailing

      - alert: ForecastDegraded
        expr: count by (symbol, bar) (volstream_forecast_status{status="degraded"})
        for: 15m
        labels: {severity: warning, area: models}
        annotations:
          summary: "The forecasts of {{ $labels.symbol }} ({{ $labels.bar }}) are degraded."
          runbook: docs/runbook.md#forecastdegraded

      # Without a trainer the shipped network is expected to stay in use.
      - alert: NetworkStale
        expr: |
          max by (model, bar) (
            volstream_served_network_age_seconds > 2 * 365 * 86400
            or volstream_served_network_age_seconds{bar=~"[0-9]+[smh]"} > 90 * 86400
          ) / 86400
          and on () up{job="volstream-trainer"}
        for: 6h
        labels: {severity: info, area: models}
        annotations:
          summary: >-
            The network {{ $labels.model }} ({{ $labels.bar }}) has no training data from the last
            {{ printf "%.0f" $value }} days.
          runbook: docs/runbook.md#networkstale

      - alert: TrainerFailing
        expr: |
          count by (job) (
            up{job="volstream-trainer"} == 0 or increase(volstream_trainer_failures_total[90m]) > 0
          )
        for: 2h
        labels: {severity: warning, area: models}
        annotations:
          summary: The trainer is down, or its rounds keep failing.
          runbook: docs/runbook.md#trainerfailing

  - name: volstream-pipeline
    rules:
      # The age counts trading time only. The limit is 3.5 bars so that Easter does not fire it.
      - alert: FeedStale
        expr: min by (symbol, bar) (volstream_forecast_age_bars and volstream_market_open == 1) > 3.5
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: >-
            {{ $labels.symbol }} ({{ $labels.bar }}) has had no forecast for
            {{ printf "%.0f" $value }} bars of an open market.
          runbook: docs/runbook.md#feedstale

      - alert: ConsumerLagging
        expr: sum(max by (partition) (volstream_consumer_lag)) > 10000
        for: 5m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "The workers are {{ humanize $value }} records behind."
          runbook: docs/runbook.md#consumerlagging

      - alert: PricesRejected
        expr: |
          sum(increase(volstream_prices_total{outcome="rejected"}[15m]))
          / sum(increase(volstream_prices_total[15m])) > 0.01
        for: 2m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "{{ humanizePercentage $value }} of the last 15 minutes' prices were rejected."
          runbook: docs/runbook.md#pricesrejected

      # One rejection is enough. The second half detects a counter that first appears above zero.
      - alert: RejectionNeedsOperator
        expr: |
          count by (reason) (
            increase(volstream_rejections_total{reason=~"wrong_partition|too_many_symbols|corrupt_state|car_unavailable"}[15m]) > 0
            or (
              volstream_rejections_total{reason=~"wrong_partition|too_many_symbols|corrupt_state|car_unavailable"} > 0
              unless last_over_time(volstream_rejections_total[1d] offset 15m)
            )
          )
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "A symbol or portfolio gets no forecasts: {{ $labels.reason }}."
          runbook: docs/runbook.md#rejectionneedsoperator

      - alert: WorkerDown
        expr: up{job="volstream-worker"} == 0
        for: 2m
        labels: {severity: warning, area: pipeline}
        annotations:
          summary: "The worker at {{ $labels.instance }} does not answer."
          runbook: docs/runbook.md#workerdown

      - alert: WorkerNotReady
        expr: volstream_ready == 0
        for: 5m
        labels: {severity: critical, area: pipeline}
        annotations:
          summary: "The worker at {{ $labels.instance }} is not working; its /readyz says why."
          runbook: docs/runbook.md#workernotready

      # Service discovery drops a stopped worker, so `up == 0` alone would not fire.
      - alert: NoWorkers
        expr: absent(up{job="volstream-worker"} == 1)
        for: 2m
        labels: {severity: critical, area: pipeline}
        annotations:
          summary: No worker answers, so no forecast is being made.
          runbook: docs/runbook.md#noworkers
