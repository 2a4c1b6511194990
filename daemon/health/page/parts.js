// Elements and number formats. Whatever the tower says is added as text, never as markup.

export const byId = (id) => document.getElementById(id);

/** `el("p.faint", "words", child)`. Children that are null or false are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

/** Leaves the page alone if nothing has changed, so that text can be selected. */
export function fill(id, ...children) {
  const fresh = el("", ...children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

export const withCode = (text) => text.split("`").map((part, n) => (n % 2 ? el("code", part) : part));

export function table(header, rows) {
  const line = (tag, cells) => el("tr", cells.map((cell) => el(tag, cell ?? "–")));
  return el("table", header && line("th", header), rows.map((row) => line("td", row)));
}

export const digits = (value, count = 3) => String(Number(value.toPrecision(count)));

export const fixed = (value, decimals, unit) =>
  value === null || value === undefined ? null : `${value.toFixed(decimals)}\u00a0${unit}`;

export function duration(seconds) {
  if (seconds < 120) return fixed(seconds, 0, "s");
  if (seconds < 7200) return fixed(seconds / 60, 0, "min");
  return seconds < 172800 ? fixed(seconds / 3600, 0, "h") : fixed(seconds / 86400, 0, "days");
}

export const toSeconds = (time) => (typeof time === "string" ? Date.parse(time) / 1000 : time);

/** The site's standard time, which fluxes.csv keeps too, and not the browser's. */
export const siteClock = {
  offsetS: 0,
  date(time) {
    return new Date((toSeconds(time) + this.offsetS) * 1000).toUTCString();
  },
  day(time) {
    return this.date(time).slice(5, 11).replace(/^0/, "").replace(" ", "\u00a0");
  },
  hour(time) {
    return this.date(time).slice(17, 22);
  },
  moment(time) {
    return `${this.day(time)} ${this.hour(time)}`;
  },
  zone() {
    return this.offsetS ? `UTC${this.offsetS > 0 ? "+" : ""}${this.offsetS / 3600}` : "UTC";
  },
};
