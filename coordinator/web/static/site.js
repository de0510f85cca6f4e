// Draws the charts, and keeps a page up to date by fetching it again and swapping what changed.
"use strict";

const EVERY_MS = 2000;
const STALE_MS = 10000;
let heardAt = Date.now();
let refusal = "";

function draw(chart) {
  chart.hidden = !chart.dataset.figure;
  if (!chart.hidden) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    Plotly.react(chart, data, layout, { displayModeBar: false, responsive: true });
  }
}

function swap(page) {
  for (const fresh of page.querySelectorAll(".live")) {
    const old = document.getElementById(fresh.id);
    if (old && !old.isEqualNode(fresh)) {
      const { scrollTop, scrollLeft } = old;
      const copy = document.importNode(fresh, true);
      const focused = old === document.activeElement;
      old.replaceWith(copy);
      copy.scrollTo(scrollLeft, scrollTop);
      if (focused) copy.focus({ preventScroll: true });
    }
  }
  for (const fresh of page.querySelectorAll(".chart")) {
    const chart = document.getElementById(fresh.id);
    if (chart.dataset.figure !== fresh.dataset.figure) {
      chart.dataset.figure = fresh.dataset.figure;
      draw(chart);
    }
  }
}

function markStale() {
  const stale = Boolean(refusal) || Date.now() - heardAt > STALE_MS;
  const banner = document.getElementById("stale");
  const since = document.getElementById("clock").dataset.time;
  const why = refusal || "The coordinator is not answering.";
  const text = stale ? `▲ Out of date: nothing here has changed since ${since}. ${why}` : "";
  document.body.classList.toggle("stale", stale);
  banner.hidden = !stale;
  if (banner.textContent !== text) banner.textContent = text;
}

async function update() {
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(30000) });
    if (answer.status === 401 || answer.status === 403) return location.reload();
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (answer.ok) {
      swap(page);
      heardAt = Date.now();
    }
    refusal = answer.status === 400 ? page.querySelector(".prose p").textContent : "";
  } catch (error) {
    console.warn("The page was not updated.", error);
  }
  markStale();
  setTimeout(update, EVERY_MS);
}

document.querySelectorAll(".chart").forEach(draw);
if ("live" in document.body.dataset) {
  setTimeout(update, EVERY_MS);
  setInterval(markStale, 1000);
}
