// Asks the tower for news every two seconds, and says so when it stops answering.

import { siteClock } from "./parts.js";
import * as sections from "./sections.js";

const POLL_MS = 2000;
const LOST_MS = 8000;
const PATIENCE_MS = 60000; // a mobile link may be very slow, and yet deliver
const TRACE_MS = 60000;

const traces = {}; // by instrument and variable: [times, values]
let status = null;
let history = null;
let historyKey = null;
let since = "";
let heardAt = performance.now();

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function extendTraces(news, nowMs) {
  for (const [name, variables] of Object.entries(news)) {
    const own = Object.hasOwn(traces, name) ? traces[name] : (traces[name] = {});
    for (const [variable, [times, values]] of Object.entries(variables)) {
      const [oldTimes, oldValues] = own[variable] ?? [[], []];
      const kept = oldTimes.filter((time) => time < times[0]).length;
      own[variable] = [oldTimes.slice(0, kept).concat(times), oldValues.slice(0, kept).concat(values)];
    }
  }
  for (const own of Object.values(traces)) {
    for (const [variable, series] of Object.entries(own)) {
      const old = series[0].filter((time) => time < nowMs - TRACE_MS).length;
      own[variable] = series.map((column) => column.slice(old));
      if (!own[variable][0].length) delete own[variable];
    }
  }
}

async function update() {
  const news = await ask(`page/live.json?since=${since}`);
  ({ status, until: since } = news);
  siteClock.offsetS = status.utc_offset_h * 3600;
  extendTraces(news.traces, Date.parse(status.time));
  sections.showBanner(status);
  sections.showProblems(status);
  sections.showInstruments(status, traces);
  sections.showValves(status);
  sections.showHost(status);
  heardAt = performance.now();
  if (news.history !== historyKey) {
    history = await ask("page/history.json");
    historyKey = news.history;
    heardAt = performance.now();
    sections.showHistory(status, history);
  }
  sections.showLogbook(status, history);
}

async function poll() {
  // A hidden tab costs the link nothing.
  if (!document.hidden) await update().catch((error) => console.warn(error));
  setTimeout(poll, POLL_MS);
}

setInterval(() => {
  const silentMs = performance.now() - heardAt;
  if (document.hidden) document.title = status?.site ?? "towerd";
  else if (silentMs > LOST_MS) sections.showLost(status, silentMs / 1000);
}, 1000);
addEventListener("resize", () => history && sections.showHistory(status, history));
poll();
