// Keeps the page current: it fetches the page again and swaps the parts marked data-live.
"use strict";

const LEAST_PAUSE = 2000; // Milliseconds.
const REST = 20; // A large cluster is asked less often, so a tab takes 5% of the extender at most.
const PATIENCE = 15000;

function inUse(part) {
  const selection = getSelection();
  return (
    part.querySelector(":focus-visible, :active, .pod:hover") !== null ||
    (!selection.isCollapsed && selection.containsNode(part, true))
  );
}

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    if (!inUse(part)) part.replaceChildren(...fresh.getElementById(part.id).childNodes);
  }
}

async function follow() {
  const began = performance.now();
  let answered = true;
  if (!document.hidden) {
    await refresh().catch(() => (answered = false));
    document.getElementById("offline").hidden = answered;
  }
  const rest = answered ? REST * (performance.now() - began) : 0;
  setTimeout(follow, Math.max(LEAST_PAUSE, rest));
}

setTimeout(follow, LEAST_PAUSE);
