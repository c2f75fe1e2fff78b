// A report: frames of one or more recordings, and controls to choose among them.
"use strict";

const CHAPTERS = JSON.parse(find("#chapters").textContent);
const recording = find("#recording");
const excerpt = find("#excerpt");
let drawing = Promise.resolve();

/** Show the excerpt of an episode, or else the one that the slider names. */
async function show(onset) {
  const { name, event_rate, sources, facts, excerpts } = CHAPTERS[recording.selectedIndex];
  setText(find("h1"), name);
  showRates(event_rate, sources);
  showFacts(facts);
  const { caption, state, frame } = onset ?? excerpts[excerpt.value] ?? { state: "waiting" };
  find("header .state").hidden = !state;
  if (state) showState(find("header .state"), state);
  showNotice(state, frame ? "" : "The recording is too short to show.");
  setText(find("#caption"), caption ?? "");
  await showFrame(frame);
}

function redraw(onset) {
  drawing = drawing.then(() => show(onset));
}

function listEpisodes({ summary, episodes }) {
  const card = find("#episodes");
  card.hidden = !episodes.length;
  card.open = episodes.length <= 6;
  setText(find("summary span", card), summary);
  fillList(find("div", card), "#episode", episodes, (row, { kind, name, caption, length, excerpt: onset }) => {
    const button = find("button", row);
    setText(button, `at ${caption}`);
    button.disabled = !onset;
    button.onclick = () => redraw(onset);
    find(".state", row).dataset.state = kind;
    setText(find(".state", row), name);
    setText(find(".length", row), `for ${length}`);
  });
}

function openChapter() {
  const { excerpts, opening } = CHAPTERS[recording.selectedIndex];
  excerpt.parentElement.hidden = excerpts.length < 2;
  excerpt.max = Math.max(excerpts.length - 1, 0);
  excerpt.value = opening;
  listEpisodes(CHAPTERS[recording.selectedIndex]);
  redraw();
}

offer(recording, CHAPTERS.map(({ name }) => name));
recording.addEventListener("change", openChapter);
excerpt.addEventListener("input", () => redraw());
openChapter();
