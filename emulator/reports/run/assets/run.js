// The page of a run.

const operationSections = html("div");
const strategyChoice = {};

function showOperation(operation) {
  refill(operationSections,
    comparisonSection(operation), recoverySection(operation), readsSection(operation),
    networkSection(operation, strategyChoice), wasteSection(operation));
}

function operationChooser() {
  const choice = html("select", { id: "operation", onchange: () => showOperation(report.operations[choice.selectedIndex]) },
    report.operations.map((operation) => html("option", {}, `${operation.number}: ${operation.title}`)));
  return html("label", { class: "row" }, "Operation ", choice);
}

fill(main, {}, [
  report.operations.length > 1 && operationChooser(),
  report.health.length && section("health", "Health", report.health.map((text) => note(text))),
  report.operations.length ? operationSections : bareNetworkSection(),
]);
if (report.operations.length) showOperation(report.operations[0]);
