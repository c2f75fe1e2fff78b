// What all pages share. Text from a stream reaches the document only through `setText`.
"use strict";

const find = (selector, root = document) => root.querySelector(selector);
const fromTemplate = (id) => find(id).content.firstElementChild.cloneNode(true);

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Give `parent` one copy of a template for each item, reusing the copies that it has. */
function fillList(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, index) =>
    fill(parent.children[index] ?? parent.appendChild(fromTemplate(template)), item),
  );
}

const STATES = {
  waiting: ["Waiting", "No samples have arrived yet."],
  learning: ["Learning", "The detector is still learning the waveform, so events may be missing."],
  tracking: ["Tracking", ""],
  "no-pattern": ["No pattern", "Nothing recurs in this signal, so no events are reported."],
  "bad-signal": ["Bad signal", "The signal is flat, pinned or missing. Check the sensor."],
  lost: ["Lost", "The source has stopped sending. Nothing here is current."],
  offline: ["Offline", "Nothing here is current."],
  // The kinds of episode, which stand in for the state while one is open.
  pause: ["Pause", "", "An event would be plain to see, and none has come."],
  unreadable: ["Unreadable", "", "Events cannot be told from the background. Nothing is known here."],
  "bad-channel": ["Bad channel", "", "It is left out until it recovers."],
};

const OFFLINE = { condition: "offline", episodes: [], quality: null, event_rate: null, sources: [] };

const describeState = (state) => (Object.hasOwn(STATES, state) ? STATES[state] : [state, ""]);

function showState(badge, state, prefix = "") {
  badge.dataset.state = state;
  setText(badge, prefix + describeState(state)[0]);
}

function showNotice(state, text) {
  const notice = find("#notice");
  notice.hidden = !text;
  notice.dataset.state = state;
  setText(notice, text);
}

const formatRate = (rate) => (rate == null ? "–" : rate.toFixed(rate > 0 && rate < 10 ? 1 : 0));
const formatShare = (share) => `${Math.round(100 * share)}%`;

/** The first few of the open episodes, and one entry for the rest: a cap can have many bad channels. */
function fewOf(episodes, most) {
  if (episodes.length <= most) return episodes;
  const rest = episodes.slice(most - 1);
  return [...episodes.slice(0, most - 1), { kind: rest[0].kind, name: `${rest.length} more episodes`, length: "" }];
}

/**
 * Fetch `address()` and `show` the answer, again and again. The next request waits for the last
 * picture, so a slow browser skips frames instead of queueing them, and a hidden tab asks nothing.
 */
async function poll(address, milliseconds, show, showFailure) {
  for (;;) {
    const pause = new Promise((resolve) => setTimeout(resolve, milliseconds));
    const answer = await fetchJson(address());
    if (answer) {
      await show(answer);
    } else {
      showNotice("offline", "The dashboard does not answer. Nothing here is current.");
      showFailure();
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
    await pause;
    await new Promise(requestAnimationFrame);
  }
}

async function fetchJson(address) {
  const control = new AbortController();
  const deadline = setTimeout(() => control.abort(), 5000);
  try {
    const response = await fetch(address, { signal: control.signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(deadline);
  }
}
