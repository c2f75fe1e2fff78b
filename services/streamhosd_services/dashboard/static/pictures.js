// Draws a frame (frames.py) into the empty plots (figures.py).
"use strict";

const FIGURES = JSON.parse(find("#figures").textContent);
const FATES = { removed: "Removed", due: "To be removed once learned", kept: "Kept" };

/** Turn the packed arrays of a column into typed ones. */
function unpack(value) {
  if (Array.isArray(value)) return value.map(unpack);
  if (value?.ramp) {
    const [start, step, length] = value.ramp;
    const ramp = new Float64Array(length);
    for (let i = 0; i < length; i++) ramp[i] = start + i * step;
    return ramp;
  }
  if (value?.float32 === undefined) return value;
  const text = atob(value.float32);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const numbers = new Float32Array(bytes.buffer);
  if (value.shape.length === 1) return numbers;
  return Bokeh.require("core/util/ndarray").ndarray(numbers, { dtype: "float32", shape: value.shape });
}

/** Whether a range can stay as it is. One that followed every frame would make the trace jump. */
function stillFits(range, [low, high]) {
  return range.start <= low && high <= range.end && high - low > 0.55 * (range.end - range.start);
}

async function draw(element, picture) {
  const text = JSON.stringify(picture);
  if (element.drawn === text) return;
  const first = element.drawn === undefined;
  element.drawn = text;
  element.plot ??= (await Bokeh.embed.embed_item(FIGURES[element.dataset.kind], element)).roots[0].model;
  const { plot } = element;
  plot.x_range.setv({ start: picture.x[0], end: picture.x[1] });
  if (first || picture.exact || !stillFits(plot.y_range, picture.y)) {
    const room = picture.exact ? 0 : 0.08 * (picture.y[1] - picture.y[0]);
    plot.y_range.setv({ start: picture.y[0] && picture.y[0] - room, end: picture.y[1] + room });
  }
  plot.below[0].axis_label = picture.x_label;
  plot.left[0].axis_label = picture.y_label;
  if (picture.colour_max) plot.document.get_model_by_name("colours").high = picture.colour_max;
  for (const [name, columns] of Object.entries(picture.data)) {
    const entries = Object.entries(columns).map(([column, values]) => [column, unpack(values)]);
    plot.document.get_model_by_name(name).data = Object.fromEntries(entries);
  }
}

async function drawAll(root, pictures) {
  for (const [kind, picture] of Object.entries(pictures)) {
    await draw(find(`[data-kind="${kind}"]`, root), picture);
  }
}

/** A bar for each channel, up or down from the middle. Names stand under them while they fit. */
function showWeights(panel, weights) {
  panel.hidden = !weights.length;
  const strongest = [...weights].sort((a, b) => Math.abs(b[1]) - Math.abs(a[1])).slice(0, 3);
  setText(find(".note", panel), strongest.map(([name, weight]) => `${name} ${weight.toFixed(2)}`).join(", "));
  fillList(find(".bars", panel), "#bar", weights, (bar, [name, weight]) => {
    bar.title = `${name}: ${weight.toFixed(2)}`;
    find("i", bar).style.transform = `scaleY(${weight})`;
    setText(find("span", bar), weights.length <= 12 ? name : "");
  });
}

async function showComponents(components, silent) {
  setText(find("#silent"), silent.length ? `Silent, with nothing left that recurs: component ${silent.join(", ")}` : "");
  // A row that is no longer needed is only hidden: its plots may serve again.
  const rows = find("#components");
  while (rows.children.length < components.length) rows.append(fromTemplate("#component"));
  for (const [index, row] of [...rows.children].entries()) {
    row.hidden = index >= components.length;
    if (row.hidden) continue;
    const { stage, threshold, fate, weights, pictures } = components[index];
    setText(find("h3 b", row), `Component ${stage}`);
    setText(find(".threshold", row), threshold === null ? "" : `; the threshold (dashed) is ${threshold.toFixed(1)}`);
    const badge = find(".state", row);
    badge.hidden = !fate;
    badge.dataset.state = fate;
    setText(badge, FATES[fate] ?? "");
    showWeights(find(".weights", row), weights);
    await drawAll(row, pictures);
  }
}

async function showFrame(frame) {
  find("#pictures").hidden = !frame;
  if (!frame) return;
  setText(find("#channel-name"), frame.channel);
  fillList(find(".legend"), "#class", frame.classes, (entry, { name, colour, symbol }) => {
    find("i", entry).style.color = colour;
    setText(find("i", entry), symbol);
    setText(find("span", entry), name);
  });
  await drawAll(document, frame.pictures);
  await showComponents(frame.components, frame.silent);
}

function showRates(eventRate, sources) {
  const several = sources.some(([source]) => source);
  setText(find("#rate .reading b"), formatRate(eventRate));
  setText(find("#rate .note"), several ? "source 0 in black, others in grey" : "all in black, classes in colour");
  find("#sources").hidden = !several;
  fillList(find("#sources"), "#source", sources, (entry, [source, rate]) => {
    setText(find("span", entry), `Source ${source}`);
    setText(find("b", entry), formatRate(rate));
  });
}

function showFacts(facts) {
  fillList(find("#facts dl"), "#fact", Object.entries(facts), (entry, [name, value]) => {
    entry.classList.toggle("long", value.length > 24);
    setText(find("dt", entry), name);
    setText(find("dd", entry), value);
  });
}

/** Offer `names` in a menu, which shows only if there is a choice. */
function offer(menu, names) {
  menu.parentElement.hidden = names.length < 2;
  fillList(menu, "#option", names, setText);
}
