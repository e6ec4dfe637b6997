// The fleet view: orders for all, how the run stands, and the events.

import { showCards } from "./cards.js";
import { $, element, showText } from "./dom.js";
import { enableOrders, orderButton } from "./orders.js";
import { isRunOpen, isUnderWay, store } from "./store.js";

const MOST_EVENTS = 300;

const [start, ...others] = ["start", "pause", "resume", "home", "cancel"].map((action) => orderButton(action));
start.className = "primary";
$("orders").append(start, ...others);

export function showFleet() {
  const { run, editable, plan_is_loaded } = store.state;
  const [note, level] = runNote();
  showText($("run-note"), note);
  $("run-note").className = `note ${level}`;
  const canLoad = editable && store.plans.latest && !isUnderWay() && !(isRunOpen() && plan_is_loaded);
  const again = run?.can_carry_on ? "Carry on with the run" : "Send the plan again";
  showText($("load-again"), canLoad && (plan_is_loaded ? again : "Send the plan to the robots"));
  $("orders").hidden = !isRunOpen();
  enableOrders($("orders"), run?.snapshot.robots ?? []);
  showCards();
}

function runNote() {
  const { run, plan_is_current, plan_is_loaded } = store.state;
  if (!run) return [store.plans.latest ? "Put up the plan's markers, then send it." : "Make a plan under Mission first.", ""];
  if (run.error) return [`The run broke off: ${run.error}`, "alarm"];
  if (run.outcome) {
    const { completed, targets_visited, targets_total, problems } = run.outcome;
    const verdict = `Mission ${completed ? "" : "not "}completed: ${targets_visited} of ${targets_total} targets visited.`;
    return [[verdict, ...problems].join("\n"), completed ? "good" : "warning"];
  }
  const outdated = plan_is_current && plan_is_loaded ? [] : ["The robots hold an earlier plan, without the latest changes."];
  return [[...run.snapshot.warnings, ...outdated].join("\n"), "warning"];
}

export function addEvents(events) {
  for (const { unix_s, level, text } of events) {
    const time = element("time", {}, new Date(1000 * unix_s).toLocaleTimeString("en-GB"));
    $("events").prepend(element("li", {}, time, element("span", { className: level }, text)));
  }
  while ($("events").children.length > MOST_EVENTS) $("events").lastChild.remove();
}
