"use strict";
// What both kinds of page share. Children that are strings become text nodes, never markup.

const { palette, report } = JSON.parse(document.getElementById("data").textContent);
const main = document.querySelector("main");

for (const [name, colour] of Object.entries(palette)) {
  if (typeof colour === "string") document.body.style.setProperty(`--${name.toLowerCase()}`, colour);
}

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== null) element.setAttribute(key, value);
  }
  for (const child of children.flat(2)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (...text) => html("p", { class: "note" }, text);
const button = (text, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, text);
const largest = (numbers) => numbers.reduce((a, b) => Math.max(a, b), -Infinity);
const smallest = (numbers) => numbers.reduce((a, b) => Math.min(a, b), Infinity);

function scaled(amount, step, units) {
  let power = 0;
  while (Math.abs(amount) >= step ** (power + 1) && power < units.length - 1) power++;
  return `${Number((amount / step ** power).toPrecision(4))} ${units[power]}`;
}

const spell = {
  text: String,
  prose: String,
  plain: String,
  number: (value) => value.toLocaleString("en-US", { maximumFractionDigits: 2 }),
  percent: (share) => `${(100 * share).toFixed(1)}%`,
  bytes: (size) => scaled(size, 1024, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]),
  ns: (ns) => (ns >= 3600e9 ? scaled(ns / 3600e9, 1, ["h"]) : scaled(ns, 1000, ["ns", "µs", "ms", "s"])),
  seconds: (seconds) => spell.ns(seconds * 1e9),
};

// Each entry is a picture, drawn around the origin, and its meaning.
function legend(entries) {
  const frame = { width: 20, height: 16, viewBox: "-10 -8 20 16" };
  return html("div", { class: "legend" },
    entries.filter(Boolean).map(([picture, text]) => html("span", {}, svg("svg", frame, picture), text)));
}

main.append(
  html("p", { class: "subtitle" }, report.subtitle),
  ...report.warnings.map((text) => html("p", { class: "warning" }, text)),
);
