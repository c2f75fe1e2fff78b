// The live page of one stream.
"use strict";

const stream = new URLSearchParams(location.search).get("name") ?? "";
setText(find("h1"), stream);

let held = false;
find("#pause").addEventListener("click", ({ target }) => {
  held = !held;
  setText(target, held ? "Resume" : "Hold");
});

function address() {
  const channel = Math.max(find("#channel").selectedIndex, 0);
  return `api/stream?${new URLSearchParams({ name: stream, channel, span: find("#span").value })}`;
}

function showCondition({ condition, episodes, quality, event_rate, sources }) {
  showState(find("header .state"), condition);
  document.title = [...episodes.slice(0, 1).map(({ name }) => name), stream, "streamhosd"].join(" · ");
  fillList(find("#alerts"), "#alert", fewOf(episodes, 3), (alert, { kind, name, length }) => {
    alert.dataset.state = kind;
    setText(find("b", alert), name);
    setText(find(".length", alert), length && `for ${length}`);
    setText(find(".meaning", alert), (length && describeState(kind)[2]) || "");
  });
  find("#quality").hidden = quality === null;
  find("#quality meter").value = quality ?? 0;
  setText(find("#quality b"), formatShare(quality));
  showRates(event_rate, sources);
  find("#pictures").classList.toggle("stale", condition === "lost" || condition === "offline");
}

async function show(page) {
  const { condition, detail, facts, channels, frame } = page;
  showCondition(page);
  const texts = [detail, describeState(condition)[1], held && "The pictures are held."];
  showNotice(describeState(condition)[1] ? condition : "waiting", texts.filter(Boolean).join(" "));
  offer(find("#channel"), channels);
  showFacts(facts);
  if (!held) await showFrame(frame);
}

poll(address, 100, show, () => showCondition(OFFLINE));
