// The live page of all streams.
"use strict";

/** An SVG path through the rates, the newest at the right edge, with breaks where they are null. */
function sparkline(rates, width = 60, height = 30) {
  const top = 1.15 * Math.max(1, ...rates);
  const points = rates.map((rate, index) => {
    if (rate === null) return "";
    const command = index === 0 || rates[index - 1] === null ? "M" : "L";
    return `${command}${width - rates.length + index + 1} ${(height * (1 - rate / top)).toFixed(1)}`;
  });
  return points.join("");
}

function showTile(tile, { name, state, event_rate, rates, note }) {
  tile.href = `stream?${new URLSearchParams({ name })}`;
  tile.title = name;
  tile.dataset.state = state;
  setText(find("h2", tile), name);
  showState(find(".state", tile), state);
  setText(find(".reading b", tile), formatRate(event_rate));
  find("path", tile).setAttribute("d", sparkline(rates));
  setText(find(".note", tile), note);
}

function show({ streams, online, detail }) {
  showNotice(online ? "waiting" : "offline", detail);
  const counts = new Map();
  for (const { state } of streams) counts.set(state, (counts.get(state) ?? 0) + 1);
  fillList(find(".summary"), "#count", [...counts].sort(), (badge, [state, count]) =>
    showState(badge, state, `${count} `),
  );
  const wanted = find("#search").value.toLowerCase();
  const matches = ({ name, state }) => `${name} ${describeState(state)[0]}`.toLowerCase().includes(wanted);
  fillList(find("#tiles"), "#tile", streams.filter(matches), showTile);
}

poll(() => "api/streams", 500, show, () => {
  find(".summary").replaceChildren();
  for (const tile of find("#tiles").children) {
    tile.dataset.state = "offline";
    showState(find(".state", tile), "offline");
    setText(find(".reading b", tile), formatRate(null));
  }
});
