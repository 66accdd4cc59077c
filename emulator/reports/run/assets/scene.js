// What a map shows of one strategy at one time: its lines, the vertices' roles, faults and messages.

const ROLES = ["target", "helper", "storage", "relay", "other"]; // the most important first
const pairKey = (...names) => JSON.stringify(names);

function rolesOf({ target, targets }, helpers, lines) {
  const roles = [
    ...lines.filter((line) => line.symbols || line.payload_bytes).flatMap(({ from, to }) => [[from, "relay"], [to, "relay"]]),
    ...places.filter((place) => place.stores).map((place) => [place.name, "storage"]),
    ...helpers.map((name) => [name, "helper"]),
    ...[target, ...targets].map((name) => [name, "target"]),
  ];
  return new Map(roles.map(([name, role]) => [placeNamed.get(name), role]));
}

function totalsScene({ figures, lines, plans }) {
  const last = figures.stripes > 1 ? "the plans that finished" : "the last plan";
  const caption = figures.status === "failed" ? "The whole operation, which failed."
    : figures.replans ? `The whole operation: ${last}, and what was wasted.` : "The whole operation.";
  const advice = plans.length ? " Move the slider to see each plan." : "";
  return { lines, roles: rolesOf(figures, figures.helpers, lines), caption: caption + advice };
}

const plansAt = ({ plans, figures }, now) =>
  plans.filter((plan) => plan.start_ns <= now && now < (plan.end_ns ?? Math.round(figures.seconds * 1e9)));

// Several stripes' plans give their mean.
function plansScene({ figures }, plans) {
  const stripes = new Set(plans.map((plan) => plan.stripe)).size;
  const lines = new Map();
  for (const [source, target, symbols] of plans.flatMap((plan) => plan.links)) {
    const [from, to] = [source, target].map((name) => placeNamed.get(name).name);
    const earlier = lines.get(pairKey(from, to))?.symbols ?? 0;
    if (from !== to) lines.set(pairKey(from, to), { from, to, symbols: earlier + symbols / stripes, kind: "same", before: null });
  }
  const caption = figures.stripes > 1 || plans.length > 1
    ? `The plans in force, for ${counted(stripes, "stripe")}.`
    : `${plans[0].attempt ? `Plan ${plans[0].attempt}` : "The plan that fetches one slice again"}, in force from ${plans[0].start_ns ? spell.ns(plans[0].start_ns) : "the start"}.`;
  const drawn = [...lines.values()];
  return { lines: drawn, roles: rolesOf(figures, plans.flatMap((plan) => plan.helpers), drawn), caption };
}

// The state that each kind of incident changes, if that is not its own name.
const STATE_OF = { restart: "crash", heal: "cut", accuse: "lie", rebuild: "lose" };
const RETURNS = ["restart", "heal", "rebuild"];

function faultsAt(faults, now) {
  const inForce = new Map();
  for (const [, fault] of faults.filter(([time]) => time <= now)) {
    const { kind, vertex, link, disk, operation } = fault;
    const key = JSON.stringify([STATE_OF[kind] ?? kind, vertex, link?.slice().sort(), disk, operation]);
    if (RETURNS.includes(kind)) inForce.delete(key);
    else inForce.set(key, fault);
  }
  return [...inForce.values()];
}

function messagesAt(dots, now, span, faults) {
  const isDown = (ends) => faults.some(({ kind, vertex, link, disk }) =>
    (link ? link.every((end) => ends.includes(end)) : kind === "crash" && disk === null && ends.includes(vertex)));
  return dots.flatMap(([source, target, start, arrival, isData, lost]) => {
    // A message that is quicker than the eye sets out early, so that a long run shows any at all.
    const journey = Math.max(arrival - start, span / 200);
    if (now >= arrival || now < arrival - journey) return [];
    const [from, to] = [places[source], places[target]];
    if (lost && isDown([from.name, to.name])) return [];
    return [{ from, to, share: 1 - (arrival - now) / journey, isData, lost }];
  });
}
