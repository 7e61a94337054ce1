// Numbers and times as the page writes them.

const NONE = "–";

const plain = (value, options) =>
  value == null ? NONE : value.toLocaleString("en-US", options).replace("-", "−");

export const price = (value) => plain(value, { maximumSignificantDigits: 7 });

export const fixed = (value, digits) =>
  plain(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const percent = (value, digits = 1) =>
  value == null ? NONE : `${fixed(100 * value, digits)}%`;

export const level = (value) => `${plain(100 * value, { maximumFractionDigits: 4 })}%`;

export const ratio = (value) => (value == null ? NONE : `${fixed(value, 2)}×`);

export const money = (value) => plain(value, { notation: "compact", maximumSignificantDigits: 3 });

// A return, volatility or VaR: a percentage, except for a yield or spread.
export const amount = (value, inQuoteUnits, digits = 2) =>
  inQuoteUnits ? plain(value, { maximumSignificantDigits: 3 }) : percent(value, digits);

export const moment = (text) => text.replace(/T([\d:]{8}).*/, " $1 UTC");

export function barTime(milliseconds, isIntraday) {
  const text = new Date(milliseconds).toISOString();
  return isIntraday ? moment(text) : text.slice(0, 10);
}

// The longer an axis, the coarser its labels.
export function axisTime(milliseconds, span) {
  const hours = span / 3.6e6;
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  let parts = { ...clock, second: "2-digit" };
  if (hours > 24 * 200) parts = { month: "short", year: "numeric" };
  else if (hours > 24 * 5) parts = { month: "short", day: "numeric" };
  else if (hours > 12) parts = { weekday: "short", ...clock };
  else if (hours > 0.2) parts = clock;
  return new Date(milliseconds).toLocaleString("en-US", { ...parts, timeZone: "UTC" });
}

export const isIntraday = (bar) => /\d[smh]$/.test(bar);

export function horizon(bars, bar) {
  const unit = { "1d": "day", "1w": "week", "1mo": "month" }[bar] ?? "bar";
  return `${bars} ${unit}${Number(bars) === 1 ? "" : "s"}`;
}
