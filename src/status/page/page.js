// Draws /api/status. Text reaches the page only as text nodes, so no name can become markup.

/**
 * @typedef {{message: string, age_seconds: number}} LastError
 * @typedef {{name: ?string, unit: number, profile: string, state: string, response_seconds: ?number,
 *   last_error: ?LastError}} Device
 * @typedef {{host: string, period_seconds: ?number, usual_wait_seconds: number, share_from_memory: number,
 *   advice: ?string}} BusMaster
 * @typedef {{name: string, port: string, protocol: string, line: string, open: boolean, problem: ?string, load: number,
 *   load_history: number[], load_step_seconds: number, users: {host: string, share: number}[],
 *   masters: BusMaster[], warnings: string[], devices: Device[]}} Bus
 * @typedef {{point: string, value: ?number, unit: string}} Value
 * @typedef {{name: string, unit: number, online: boolean, age_seconds: ?number, values: Value[]}} Meter
 * @typedef {{name: string, unit: number, devices: {name: string, fresh: boolean}[]}} VirtualMap
 * @typedef {{name: string, address: string, devices: number, up: boolean, state: string, last_error: ?LastError}} Output
 * @typedef {{host: string, listener: string, connections: number, requests: number, exceptions: number,
 *   idle_seconds: number}} Master
 * @typedef {{host: string, listener: string, gave_up: number, shortest_wait_seconds: number, age_seconds: number,
 *   suggested_reply_deadline: string}} ImpatientMaster
 * @typedef {{host: string, listener: string, unit: number, times: number, age_seconds: number,
 *   message: string}} RefusedRequest
 * @typedef {{name: string, address: string, problem: ?string, warnings: string[]}} Listener
 * @typedef {{version: string, uptime_seconds: number, buses: Bus[], listeners: Listener[], masters: Master[],
 *   impatient_masters: ImpatientMaster[], refused_requests: RefusedRequest[],
 *   maps: VirtualMap[], readings: Meter[], outputs: Output[]}} Snapshot
 */

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;
const CHART_STEPS = 120;
const HEADLINE_POINTS = ["power", "energy_import", "voltage_ln", "current", "power_factor", "frequency"];

/** The cards whose further values are shown. @type {Set<string>} */
const unfolded = new Set();

/** @param {string} tag @param {string} classes @param {...(Node|string|false|null)} children */
function element(tag, classes, ...children) {
  const node = document.createElement(tag);
  node.className = classes;
  node.append(...children.filter((child) => child !== false && child !== null));
  return node;
}

/** @param {Node|string} left @param {string} right @param {string} [classes] of the right side */
function row(left, right, classes = "") {
  return element("div", "row", left, element("span", classes, right));
}

/** @param {number} share */
function percent(share) {
  return `${Math.round(share * 100)}%`;
}

/** @param {number} seconds */
function span(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** Newest at the right; the top is a fully loaded bus. @param {Bus} bus */
function chart({ load_history: history, load_step_seconds: stepSeconds, load }) {
  const steps = Math.min(CHART_STEPS, Math.max(history.length, 12));
  const namespace = "http://www.w3.org/2000/svg";
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS(namespace, tag));
  const outline = history.map((share) => `V${(1 - share) * 100}h1`).join("");
  path.setAttribute("d", `M${steps - history.length} 102${outline}h1V102Z`);
  const attributes = { class: "chart", viewBox: `0 0 ${steps} 100`, preserveAspectRatio: "none", role: "img", "aria-label": `Load ${percent(load)}` };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  svg.append(path);
  return element("div", "faint", svg, row(`${span(steps * stepSeconds)} ago`, "now"));
}

/** @param {{host: string, share: number}} user */
function userRow({ host, share }) {
  const meter = document.createElement("meter");
  meter.value = share;
  const name = host === "gateway" ? "gateway polling" : host;
  return element("div", "row user", element("span", "", name), element("span", "", meter, percent(share)));
}

/** @param {Device} device */
function deviceRow({ name, unit, profile, state, response_seconds: response, last_error: error }) {
  const colour = { online: "good", offline: "bad" }[state] ?? "faint";
  return element(
    "div",
    "device",
    row(element("strong", "", name ?? "undeclared"), state, colour),
    element("div", "faint", row(`unit ${unit} · ${profile}`, response === null ? "" : `${Math.round(response * 1000)} ms`)),
    error && element("p", `error ${state === "online" ? "faint" : "bad"}`, `${span(error.age_seconds)} ago: ${error.message}`),
  );
}

/** @param {Bus} bus */
function busCard(bus) {
  return element(
    "section",
    "card bus",
    row(element("h3", "", bus.name), bus.open ? `load ${percent(bus.load)}` : "port down", bus.open ? "" : "bad"),
    element("p", "faint", `${bus.port} · ${bus.protocol} ${bus.line}`),
    bus.problem !== null && element("p", "error bad", bus.problem),
    ...bus.warnings.map((warning) => element("p", "error bad", warning)),
    chart(bus),
    ...bus.users.map(userRow),
    ...bus.devices.map(deviceRow),
  );
}

/** @param {Value[]} values */
function valueList(values) {
  const shown = (/** @type {Value} */ { value, unit }) => {
    const digits = value !== null && Math.abs(value) < 10 ? 3 : 1;
    return value === null ? "–" : `${value.toLocaleString(undefined, { maximumFractionDigits: digits })} ${unit}`;
  };
  return element("dl", "", ...values.map((it) => element("div", "row value", element("dt", "", it.point), element("dd", "", shown(it)))));
}

/** @param {VirtualMap} map @param {string} meter */
function mapNote({ name, unit, devices }, meter) {
  const device = devices.find((it) => it.name === meter);
  return device ? element("p", device.fresh ? "faint" : "bad", `unit ${unit} · map ${name}${device.fresh ? "" : " · stale"}`) : null;
}

/** @param {Meter} meter @param {VirtualMap[]} maps */
function meterCard({ name, unit, online, age_seconds: age, values }, maps) {
  const state = age === null ? "not yet read" : online ? `${age.toFixed(1)} s old` : `stale for ${span(age)}`;
  const isHeadline = (/** @type {Value} */ value) => values.length <= 8 || HEADLINE_POINTS.includes(value.point);
  const further = values.filter((value) => !isHeadline(value));
  const [key, details] = [`${unit} ${name}`, document.createElement("details")];
  details.open = unfolded.has(key);
  details.addEventListener("toggle", () => (details.open ? unfolded.add(key) : unfolded.delete(key)));
  details.append(element("summary", "", `${further.length} more`), valueList(further));
  return element(
    "section",
    "card meter",
    row(element("h3", "", name), state, online ? "faint" : "bad"),
    ...maps.map((map) => mapNote(map, name)),
    valueList(values.filter(isHeadline)),
    further.length > 0 && details,
  );
}

/** @param {Output} output */
function outputCard({ name, address, devices, up, state, last_error: error }) {
  return element(
    "section",
    "card output",
    row(element("h3", "", name), up ? "up" : "down", up ? "good" : "bad"),
    element("p", "faint", `${address} · devices ${devices} · ${state}`),
    error && element("p", `error ${up ? "faint" : "bad"}`, `${span(error.age_seconds)} ago: ${error.message}`),
  );
}

/** @param {Listener} listener */
function listenerCard({ name, address, problem, warnings }) {
  const faults = [problem, ...warnings].map((fault) => fault !== null && element("p", "error bad", fault));
  return element("section", "card", row(element("h3", "", name), address, "faint"), ...faults);
}

/** @param {Master} master */
function masterCard({ host, listener, connections, requests, exceptions, idle_seconds: idle }) {
  const counts = `on ${listener} · connections ${connections} · requests ${requests} · exceptions ${exceptions}`;
  return element("section", "card master", row(element("h3", "", host), `idle ${span(idle)}`, "faint"), element("p", "faint", counts));
}

/** @param {Bus} bus @param {BusMaster} master */
function rhythmCard(bus, { host, period_seconds: period, usual_wait_seconds: wait, share_from_memory: share, advice }) {
  return element(
    "section",
    "card rhythm",
    row(element("h3", "", host), period === null ? "no steady period" : `every ${period.toFixed(1)} s`, "faint"),
    element("p", "faint", `on ${bus.name} · usual wait ${Math.round(wait * 1000)} ms · from memory ${percent(share)}`),
    advice !== null && element("p", "error", advice),
  );
}

/** @param {ImpatientMaster} master */
function impatientCard({ host, listener, gave_up: times, shortest_wait_seconds: wait, age_seconds: age, suggested_reply_deadline: deadline }) {
  return element(
    "section",
    "card impatient",
    row(element("h3", "", host), `${span(age)} ago`, "faint"),
    element("p", "faint", `on ${listener} · gave up ${times} · shortest wait ${Math.round(wait * 1000)} ms`),
    element("p", "error bad", `Set reply_deadline = "${deadline}" on this listener, or raise the master's timeout.`),
  );
}

/** @param {RefusedRequest} request */
function refusedCard({ host, listener, unit, times, age_seconds: age, message }) {
  return element(
    "section",
    "card refused",
    row(element("h3", "", host), `${span(age)} ago`, "faint"),
    element("p", "faint", `on ${listener} · unit ${unit} · refused ${times}`),
    element("p", "error bad", message),
  );
}

/** @param {string} title @param {HTMLElement[]} cards */
function group(title, cards) {
  return cards.length === 0 ? [] : [element("h2", "", title), element("div", "cards", ...cards)];
}

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Snapshot} snapshot */
function draw({ version, uptime_seconds: uptime, buses, maps, readings, outputs, listeners, masters, impatient_masters: impatient, refused_requests: refused }) {
  const states = buses.flatMap((bus) => bus.devices).map((device) => device.state);
  const count = (/** @type {string} */ wanted) => states.filter((state) => state === wanted).length;
  byId("summary").textContent = `${count("online")} online · ${count("offline")} offline · up ${span(uptime)} · version ${version}`;
  byId("main").replaceChildren(
    ...group("Listeners that need attention", listeners.filter((it) => it.problem !== null || it.warnings.length > 0).map(listenerCard)),
    ...group("Buses", buses.map(busCard)),
    ...group("Outputs", outputs.map(outputCard)),
    ...group("Live values", readings.map((meter) => meterCard(meter, maps))),
    ...group("Masters", masters.map(masterCard)),
    ...group("How masters poll", buses.flatMap((bus) => bus.masters.map((master) => rhythmCard(bus, master)))),
    ...group("Masters that gave up", impatient.map(impatientCard)),
    ...group("Refused requests", refused.map(refusedCard)),
  );
}

let lastContact = new Date();

async function refresh() {
  const lost = byId("lost");
  try {
    const response = await fetch("api/status", { signal: AbortSignal.timeout(PATIENCE_MS) });
    const snapshot = await response.json();
    // Redrawing would take a selection away from someone who is copying it.
    if (getSelection()?.isCollapsed !== false) draw(snapshot);
    [lastContact, lost.hidden] = [new Date(), true];
  } catch {
    lost.textContent = `Lost the gateway at ${lastContact.toLocaleTimeString()}. What is shown is out of date. Trying again…`;
    lost.hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
