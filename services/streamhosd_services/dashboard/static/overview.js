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

function showReadings(tile, { condition, episodes, quality, event_rate, sources }) {
  tile.dataset.state = condition;
  showState(find(".state", tile), condition);
  const open = fewOf(episodes, 2).map(({ name, length }) => (length ? `${name} for ${length}` : name));
  setText(find(".episode", tile), open.join("\n"));
  setText(find(".reading b", tile), formatRate(event_rate));
  const others = sources.filter(([source]) => source).map(([source, rate]) => `Source ${source}: ${formatRate(rate)} / min`);
  setText(find(".others", tile), [...(quality === null ? [] : [`Quality ${formatShare(quality)}`]), ...others].join(" · "));
}

function showTile(tile, stream) {
  const { name, rates, note } = stream;
  tile.href = `stream?${new URLSearchParams({ name })}`;
  tile.title = name;
  setText(find("h2", tile), name);
  showReadings(tile, stream);
  find("path", tile).setAttribute("d", sparkline(rates));
  setText(find(".note", tile), note);
}

const GRAVEST_LAST = ["bad-channel", "lost", "unreadable", "pause"];
const gravity = ({ state, episodes }) => GRAVEST_LAST.indexOf(episodes[0]?.kind ?? state);

function show({ streams, online, detail }) {
  showNotice(online ? "waiting" : "offline", detail);
  streams.sort((a, b) => gravity(b) - gravity(a));
  const counts = new Map();
  for (const { condition } of streams) counts.set(condition, (counts.get(condition) ?? 0) + 1);
  fillList(find(".summary"), "#count", [...counts], (badge, [condition, count]) =>
    showState(badge, condition, `${count} `),
  );
  const wanted = find("#search").value.toLowerCase();
  const matches = ({ name, condition, episodes }) =>
    [name, describeState(condition)[0], ...episodes.map((each) => each.name)].join(" ").toLowerCase().includes(wanted);
  fillList(find("#tiles"), "#tile", streams.filter(matches), showTile);
}

poll(() => "api/streams", 500, show, () => {
  find(".summary").replaceChildren();
  for (const tile of find("#tiles").children) showReadings(tile, OFFLINE);
});
