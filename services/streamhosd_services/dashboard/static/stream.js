// The live page of one stream.
"use strict";

const stream = new URLSearchParams(location.search).get("name") ?? "";
setText(find("h1"), stream);
document.title = `${stream} · streamhosd`;

let paused = false;
find("#pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  setText(target, paused ? "Resume" : "Pause");
});

function address() {
  const channel = Math.max(find("#channel").selectedIndex, 0);
  return `api/stream?${new URLSearchParams({ name: stream, channel, span: find("#span").value })}`;
}

function showCondition(state) {
  showState(find("header .state"), state);
  find("#pictures").classList.toggle("stale", state === "lost" || state === "offline");
}

async function show({ state, detail, event_rate, facts, channels, frame }) {
  showCondition(state);
  const held = paused ? "The pictures are paused." : "";
  showNotice(state, [detail, describeState(state)[1], held].filter(Boolean).join(" "));
  offer(find("#channel"), channels);
  showFacts(event_rate, facts);
  if (!paused) await showFrame(frame);
}

poll(address, 100, show, () => showCondition("offline"));
