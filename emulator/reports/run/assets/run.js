// The page of a run.

const operationSections = html("div");
const strategyChoice = {};

function showOperation(operation) {
  const [costs, reads] = [[comparisonSection(operation), recoverySection(operation)], readsSection(operation)];
  refill(operationSections, operation.strategies[0].figures.kind === "read" ? [reads, costs] : [costs, reads],
    networkSection(operation, strategyChoice), wasteSection(operation));
}

const badStatuses = ({ strategies }) => [...new Set(strategies.map(({ figures }) => figures.status))]
  .filter((status) => status !== "ok").map((status) => ` (${status})`).join("");

function operationChooser() {
  const choice = html("select", { id: "operation", onchange: () => showOperation(report.operations[choice.selectedIndex]) },
    report.operations.map((operation) => html("option", {}, `${operation.number}: ${operation.title}${badStatuses(operation)}`)));
  return html("label", { class: "row" }, "Operation ", choice);
}

fill(main, {}, [
  report.alerts.map((text) => html("p", { class: "alert" }, text)),
  report.noise && html("p", { id: "noise" }, report.noise),
  report.health.length && html("div", { id: "health" }, report.health.map((text) => html("p", {}, text))),
  report.operations.length > 1 && operationChooser(),
  report.operations.length ? operationSections : bareNetworkSection(),
]);
if (report.operations.length) showOperation(report.operations[0]);
