// A report: frames of one or more recordings, and controls to choose among them.
"use strict";

const CHAPTERS = JSON.parse(find("#chapters").textContent);
const recording = find("#recording");
const excerpt = find("#excerpt");
let drawing = Promise.resolve();

async function show() {
  const { name, event_rate, facts, excerpts } = CHAPTERS[recording.selectedIndex];
  setText(find("h1"), name);
  showFacts(event_rate, facts);
  const { caption, state, frame } = excerpts[excerpt.value] ?? { state: "waiting" };
  find("header .state").hidden = !state;
  if (state) showState(find("header .state"), state);
  showNotice(state, frame ? "" : "The recording is too short to show.");
  setText(find("#caption"), caption ?? "");
  await showFrame(frame);
}

function redraw() {
  drawing = drawing.then(show);
}

function openChapter() {
  const { excerpts, opening } = CHAPTERS[recording.selectedIndex];
  excerpt.parentElement.hidden = excerpts.length < 2;
  excerpt.max = Math.max(excerpts.length - 1, 0);
  excerpt.value = opening;
  redraw();
}

offer(recording, CHAPTERS.map(({ name }) => name));
recording.addEventListener("change", openChapter);
excerpt.addEventListener("input", redraw);
openChapter();
