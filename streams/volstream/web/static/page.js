// Polls the server, and draws the symbols and the alerts. The URL hash holds the selected series.

import { showBooks } from "./books.js";
import { sparkline } from "./chart.js";
import { byId, element, fillButtons } from "./elements.js";
import * as format from "./format.js";
import { showPortfolios } from "./portfolios.js";
import { badge, badges, showSeries } from "./series.js";

const POLL_MILLISECONDS = 500;
const ALERT_NAMES = { car_budget: "budget", book_limit: "limit", book_loss: "loss", book_correlation: "correlation" };

const state = { overview: null, detail: null, pointer: null, paused: false, requests: 0, rendered: "" };

const selected = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const hashOf = ({ symbol, bar }) => `#${new URLSearchParams({ symbol, bar })}`;

function select(series) {
  location.hash = hashOf(series);
  byId("detail").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

async function fetchJson(route, query) {
  const options = { signal: AbortSignal.timeout(20_000) };
  const response = await fetch(`api/${route}?${new URLSearchParams(query)}`, options);
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  const request = ++state.requests;
  let overview, detail;
  try {
    overview = await fetchJson("overview", { search: byId("search").value });
    if (!selected().symbol && overview.rows.length) {
      history.replaceState(null, "", hashOf(overview.rows[0]));
    }
    detail = await fetchJson("detail", selected());
  } catch {
    state.rendered = "";
    showActivity("No connection: these figures are old", "lost");
    return;
  }
  if (request !== state.requests) return; // a newer request is in progress
  showActivity(state.paused ? "Paused" : overview.activity, state.paused ? "" : "live");
  const rendered = JSON.stringify([overview, detail, location.hash]);
  if (rendered === state.rendered) return; // redrawing would drop the reader's selection of text
  Object.assign(state, { overview, detail, rendered });
  show();
}

function showActivity(text, className) {
  const activity = byId("activity");
  if (activity.textContent !== text) activity.textContent = text;
  activity.className = className;
}

function show() {
  const { overview, detail } = state;
  if (!overview) return;
  const { symbol } = selected();
  document.title = symbol ? `${symbol} · volstream` : "volstream";
  byId("clock").textContent = format.moment(overview.time);
  byId("source").textContent = overview.source;
  byId("waiting").textContent = `Waiting for the first forecast${symbol ? ` of ${symbol}` : ""}.`;
  showRows(overview);
  showSeries(detail, state.pointer);
  showPortfolios(overview.portfolios);
  showBooks(overview.books);
  showAlerts(overview.alerts);
}

function showRows({ rows, found }) {
  const severalSizes = new Set(rows.map((row) => row.bar)).size > 1;
  const current = state.detail && hashOf(state.detail.forecast);
  fillButtons(byId("rows"), rows, {
    key: hashOf,
    onClick: select,
    keepOrder: true,
    content(row, button) {
      button.setAttribute("aria-pressed", hashOf(row) === current);
      button.title = row.symbol;
      const heat = row.firing.length ? "hot" : row.relative >= 1.25 ? "warm" : "";
      const volatility = `vol. ${format.amount(row.annualized, row.in_quote_units, 1)}`;
      return [
        element("b", "name", row.symbol, severalSizes && element("span", "note", ` ${row.bar}`)),
        sparkline(row.trend, 64, 18),
        element("b", `relative ${heat}`, format.ratio(row.relative)),
        element("span", "note more", volatility, badges(row, row.firing)),
      ];
    },
  });
  let note = found > rows.length ? `${rows.length} of ${format.price(found)}.` : "";
  if (!found) note = byId("search").value ? "No symbol matches." : "No symbols yet.";
  byId("rows-note").textContent = note;
}

function showAlerts(alerts) {
  byId("no-alerts").hidden = alerts.length > 0;
  fillButtons(byId("alert-rows"), alerts, {
    key: ({ alert }) => alert.id,
    onClick: ({ alert }) =>
      alert.bar ? select(alert) : byId(alert.kind === "car_budget" ? "portfolios" : "books").scrollIntoView(),
    content({ alert, open }, button) {
      button.className = open ? "" : "resolved";
      return [
        badge(alert.kind, ALERT_NAMES[alert.kind]),
        element("span", "note", `${format.moment(alert.time)} · ${open ? alert.severity : "resolved"}`),
        element("span", "sentence", alert.message),
      ];
    },
  });
}

function point(offset) {
  state.pointer = offset;
  showSeries(state.detail, offset);
}

async function poll() {
  try {
    if (!state.paused && !document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MILLISECONDS);
  }
}

const charts = byId("charts");
charts.onpointermove = (event) => point(event.clientX - charts.getBoundingClientRect().left);
charts.onpointerleave = () => point(null);
byId("search").oninput = refresh;
byId("pause").onclick = () => {
  state.paused = !state.paused;
  byId("pause").textContent = state.paused ? "Resume" : "Pause";
  refresh();
};
addEventListener("hashchange", refresh);
addEventListener("resize", show);
poll();
