// The sections of the page, from the tower's status, its traces and its history.

import { sparkline, timeChart } from "./charts.js";
import { byId, digits, duration, el, fill, fixed, siteClock, table, toSeconds, withCode } from "./parts.js";

const GASES = { co2: "CO₂", h2o: "H₂O", ch4: "CH₄", n2o: "N₂O", co: "CO", nh3: "NH₃" };
const UNITS = { w: "m/s", t_sonic: "K", co2: "µmol/mol", h2o: "mmol/mol" };
const FLUXES = { H: "Sensible heat", LE: "Latent heat", FC: "CO₂", FCH4: "CH₄", FN2O: "N₂O", USTAR: "Friction velocity" };
const FLAG_KINDS = ["s0", "s1", "poor"];
const SHORTEST_SPAN_S = 6 * 3600;

function unitOf(variable) {
  if (variable.endsWith("_density")) return "mmol/m³";
  return UNITS[variable.replace("_dry", "")] ?? "nmol/mol";
}

const nameOf = (variable) => variable.replace(/^[^_]+/, (gas) => GASES[gas] ?? gas).replace("_", " ");
const counts = (problem) => problem.severity === "critical" || (problem.firing && problem.severity === "warning");
const key = (kind, words) => el("span.key", el(`span.${kind}`, "● "), words);
const colour = (n) => `s${n % 5}`;

export function showBanner(status) {
  const problems = status.problems.filter(counts);
  const many = problems.length > 1 ? `${problems.length} problems` : problems[0]?.summary;
  const verdict = { starting: "Starting", well: "All is well" }[status.state] ?? many;
  const running = status.started && duration(toSeconds(status.time) - toSeconds(status.started));
  byId("banner").className = status.state;
  document.title = `${status.site}: ${verdict}`;
  fill("site", status.site);
  fill("verdict", verdict);
  fill("subtitle", `${siteClock.moment(status.time)} ${siteClock.zone()}`, running && ` · running for ${running}`);
  fill("version", `towerd ${status.version}`);
}

export function showLost(status, silentS) {
  byId("banner").className = "lost";
  document.title = `${status?.site ?? "towerd"}: no contact`;
  fill("verdict", "No contact with the tower");
  const stale = status ? `What is shown is from ${siteClock.moment(status.time)}. ` : "";
  fill("subtitle", `No answer for ${duration(silentS)}. ${stale}The daemon or the link is down. Still trying.`);
}

export function showProblems(status) {
  const card = (problem) =>
    el(
      `.card.problem.${counts(problem) ? problem.severity : "info"}`,
      el(".row", el("h3", problem.summary), el("small", `${label(problem)} · ${duration(problem.lasted_s)}`)),
      problem.detail && el("p.faint", withCode(problem.detail)),
      el("p", withCode(problem.remedy)),
    );
  const label = (problem) => (counts(problem) || problem.firing ? problem.severity : "may pass");
  const work = (span) =>
    el(
      ".card.problem.info",
      el("h3", `Maintenance of ${span.of} since ${siteClock.moment(span.since)}`),
      el("p", `Its data are flagged and its alerts are held back. ${span.note}`),
    );
  const ranked = [...status.problems].sort((a, b) => counts(b) - counts(a));
  fill("problems", ranked.map(card), status.maintenance.map(work));
}

export function showInstruments(status, traces) {
  const nowMs = Date.parse(status.time) + 1000;
  const cards = Object.entries(status.instruments).map(([name, instrument]) => {
    const worst = status.problems.find((problem) => counts(problem) && problem.labels.instrument === name);
    const age = instrument.last_record_age_s;
    const quiet = age === null ? "no record" : `${duration(age)} ago`;
    const rate = instrument.rate_hz ? `${digits(instrument.rate_hz)} Hz` : quiet;
    const tone = worst?.severity ?? (instrument.rate_hz ? "well" : "info");
    const capture = instrument.day_capture === null ? "" : ` · capture ${fixed(100 * instrument.day_capture, 0, "%")}`;
    const trace = ([variable, series]) =>
      el(
        ".trace",
        el(".row", el("small", nameOf(variable)), el("span", reading(instrument.values[variable]), el("small", ` ${unitOf(variable)}`))),
        sparkline(series, nowMs),
      );
    return el(
      ".card",
      el(".row", el("h3", name, el("small", ` ${instrument.driver}`)), el(`span.badge.${tone}`, instrument.connected ? rate : "unplugged")),
      el("p.faint", `${instrument.errors} errors · ${instrument.gaps} gaps${capture}`),
      instrument.flags.length > 0 && el("p", instrument.flags.join(", ")),
      Object.entries(traces[name] ?? {}).map(trace),
    );
  });
  fill("instruments", cards.length ? cards : el(".card.faint", "The synchronizer has not reported."));
}

const reading = (value) => (value === undefined ? "–" : value.toFixed(Math.abs(value) < 1000 ? 2 : 1));

export function showValves(status) {
  const valves = Object.entries(status.valves).map(([name, valve]) => [
    name,
    valve.state + (valve.read_back || valve.state === "unknown" ? "" : " (as told)"),
    valve.waiting ?? (valve.next_test && `${valve.next_test.kind}, ${siteClock.moment(valve.next_test.time)}`),
    fixed(valve.cylinder_days_left, 0, "days"),
  ]);
  const tests = Object.entries(status.tests).map(([name, test]) => [
    name,
    siteClock.moment(test.time),
    el(test.verdict === "passed" ? "span" : "b.poor", test.verdict.replaceAll("_", " ")),
    fixed(test.lag_s, 2, "s"),
    fixed(test.response_s, 2, "s"),
  ]);
  byId("reference").hidden = !valves.length && !tests.length;
  fill(
    "valves",
    el(".card", table(["Valve", "State", "Next test", "Gas left"], valves)),
    el(".card", tests.length ? table(["Analyser", "Last test", "Result", "Lag", "Response"], tests) : el("p.faint", "No test has run yet.")),
  );
}

export function showHost({ host, instruments }) {
  const clocks = Object.entries(instruments).map(([name, each]) => [
    name,
    fixed(each.clock_offset_s, 2, "s"),
    fixed(each.clock_drift_ppm, 1, "ppm"),
  ]);
  const offset = host.clock_offset_s === null ? null : fixed(1000 * host.clock_offset_s, 1, "ms");
  const source = host.clock_synchronised ? `by ${host.clock_source}` : el("b.poor", "not synchronised");
  fill("clocks", table(["Clock", "Offset", "Drift"], [[el("span", "PC, ", source), offset, null], ...clocks]));
  fill(
    "host",
    table(null, [
      ["Free disk space", host.disk_free_bytes === null ? null : fixed(host.disk_free_bytes / 1e9, 1, "GB")],
      ["Enough for", fixed(host.disk_days_left, 0, "days")],
      ["Files without a second copy", host.copy_backlog ?? "none is set up"],
      ["Files without fluxes", host.flux_backlog],
    ]),
  );
}

export function showLogbook(status, history) {
  const due = [...new Set(status.tasks_due.map((each) => each.task))];
  const entry = ([time, author, what, text]) =>
    el(".entry", el("small", `${siteClock.moment(time)} · ${author} · ${what}`), text && el("p", text));
  fill(
    "logbook",
    el(".entry", due.length ? `Due: ${due.join(", ")}` : "No task is due."),
    (history?.logbook ?? []).map(entry),
  );
}

/** Cards are laid out first, because a chart is drawn to its card's width. */
function showCharts(id, charts, nowS) {
  const drawn = charts.filter((chart) => chart.points.length);
  const cards = drawn.map((chart) => el(".card", el(".row", el("h3", chart.title, el("small", ` ${chart.unit}`)), chart.aside)));
  byId(id).replaceChildren(...cards);
  const fromS = Math.min(nowS - SHORTEST_SPAN_S, ...drawn.flatMap((chart) => chart.points.map((point) => point.time)));
  const span = [fromS - (nowS - fromS) / 100, nowS + (nowS - fromS) / 100];
  drawn.forEach((chart, n) => cards[n].append(timeChart(chart.points, span, cards[n].clientWidth - 24, chart.title)));
  return drawn.length;
}

const pointsOf = (times, values, more) =>
  times.map((time, n) => ({ time, value: values[n], ...more(n) })).filter((point) => point.value !== null);

export function showHistory(status, history) {
  const nowS = toSeconds(status.time);
  const fluxes = Object.entries(history.fluxes).map(([name, flux]) => {
    const more = (n) => ({ error: flux.error[n], kind: FLAG_KINDS[flux.flag[n]] ?? "s4" });
    const points = pointsOf(flux.time, flux.value, more).filter((point) => point.time <= nowS);
    const last = points.at(-1);
    const error = last?.error ? ` ± ${last.error}` : "";
    const aside = last && el("span", digits(last.value) + error, el("small", ` ${when(last.time, nowS)}`));
    return { title: FLUXES[name], unit: flux.unit, points, aside };
  });
  if (!showCharts("fluxes", fluxes, nowS)) fill("fluxes", el(".card.faint", "None yet. They follow each half-hour."));
  fill("flux-note", `up to ${history.days} days, with random errors `, ["good", "fair", "poor"].map((words, n) => [key(FLAG_KINDS[n], words), " "]).flat());

  const tests = Object.entries(history.tests);
  const testChart = (title, unit, valuesOf) => {
    const own = tests.map(([name, each], n) => ({ name, each, kind: colour(n) })).filter(({ each }) => valuesOf(each));
    const points = own.flatMap(({ each, kind }) =>
      pointsOf(each.time, valuesOf(each), (n) => ({ kind: each.verdict[n] === "passed" ? kind : "poor" })),
    );
    const failed = points.some((point) => point.kind === "poor") && key("poor", "failed");
    return { title, unit, points, aside: el("small", own.map(({ name, kind }) => key(kind, name)), failed) };
  };
  const gases = [...new Set(tests.flatMap(([, each]) => Object.keys(each.noise)))];
  const noise = gases.map((gas) => testChart(`${GASES[gas]} noise`, unitOf(gas), (each) => each.noise[gas]));
  const timing = [testChart("Lag", "s", (each) => each.lag), testChart("Response time", "s", (each) => each.response)];
  showCharts("tests", [...timing, ...noise], nowS);

  const clocks = Object.entries(history.drift);
  const points = clocks.flatMap(([, each], n) => pointsOf(each.time, each.value, () => ({ kind: colour(n) })));
  const aside = el("small", clocks.flatMap(([name], n) => [key(colour(n), name), " "]));
  if (!showCharts("drift", [{ title: "Drift", unit: "ppm", points, aside }], nowS)) {
    fill("drift", el(".card.faint", "Drift is known after the first half-hour."));
  }
}

const when = (time, nowS) => (nowS - time < 12 * 3600 ? siteClock.hour(time) : siteClock.moment(time));
