// Puts a canvas in place of each picture, with controls for the slice, the window and the zoom.
// viewer.rs describes how the values are packed.
"use strict";

const make = (tag, properties = {}, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const rounded = (value) => Number(value.toPrecision(4));

async function unpack(text, columns) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const codes = new Uint16Array(bytes.length / 2);
  for (let start = 0; start < codes.length; start += columns) {
    for (let column = 0, code = 0; column < columns; column++) {
      const at = 2 * start + column;
      code = (code + bytes[at] + 256 * bytes[at + columns] - 128) & 0xffff;
      codes[start + column] = code;
    }
  }
  return codes;
}

// Returns the figure's scrolling frame, and a function that draws it as `state` and `row` say.
async function animateFigure(figure, state, row) {
  const [rows, columns, aspect] = ["rows", "columns", "aspect"].map((key) => +figure.dataset[key]);
  const codes = await unpack(figure.dataset.values, columns);
  const still = figure.querySelector("img");
  const canvas = make("canvas", { width: columns, height: rows, role: "img", ariaLabel: still.alt });
  const frame = make("div", { className: "frame" }, canvas);
  const readout = make("output");
  frame.style.setProperty("--aspect", aspect);
  still.replaceWith(frame);
  figure.querySelector("figcaption").append(readout);

  const rowStart = (fromTop) => (row.shown * rows + rows - 1 - fromTop) * columns;
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const pixel = (part, count) => Math.max(0, Math.min(count - 1, Math.floor(part * count)));
    const at = rowStart(pixel(offsetY / canvas.clientHeight, rows));
    const code = codes[at + pixel(offsetX / canvas.clientWidth, columns)];
    readout.value = rounded(state.least + code * state.step);
  };
  canvas.onpointerleave = () => (readout.value = "");

  const image = new ImageData(columns, rows);
  image.data.fill(255);
  const draw = () => {
    const gain = 255 / (state.high - state.low || state.step);
    const [offset, slope] = [(state.least - state.low) * gain, state.step * gain];
    for (let fromTop = 0, to = 0; fromTop < rows; fromTop++) {
      for (let from = rowStart(fromTop), end = from + columns; from < end; from++, to += 4) {
        image.data[to] = image.data[to + 1] = image.data[to + 2] = offset + slope * codes[from];
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    canvas.style.width = `${100 * state.zoom}%`;
    const length = figure.querySelector(".scale data");
    if (length) length.textContent = rounded(length.value / state.zoom);
  };
  return { frame, draw };
}

async function animateRow(element, state) {
  const row = { shown: +element.dataset.shown };
  const elements = [...element.querySelectorAll("figure")];
  const figures = await Promise.all(elements.map((figure) => animateFigure(figure, state, row)));
  const draw = () => figures.forEach((figure) => figure.draw());
  for (const { frame } of figures) {
    frame.onscroll = () => {
      figures.forEach((other) => other.frame.scrollTo(frame.scrollLeft, frame.scrollTop));
    };
  }
  const labels = element.dataset.labels.split("|");
  if (labels.length > 1) {
    const slider = make("input", { type: "range", max: labels.length - 1, value: row.shown });
    const name = make("output", { value: labels[row.shown] });
    slider.oninput = () => {
      row.shown = +slider.value;
      name.value = labels[row.shown];
      draw();
    };
    element.append(make("label", { className: "slice" }, "Slice", slider, name));
  }
  return draw;
}

async function animateViewer(viewer) {
  const first = Object.fromEntries(Object.entries(viewer.dataset).map(([key, text]) => [key, +text]));
  const state = { ...first, zoom: 1 };
  const rows = await Promise.all([...viewer.querySelectorAll(".row")].map((row) => animateRow(row, state)));
  const inputs = [];
  const update = (changes, source) => {
    Object.assign(state, changes);
    for (const input of inputs.filter((input) => input !== source)) {
      input.value = rounded(state[input.name]);
    }
    rows.forEach((draw) => draw());
  };
  const control = (name, properties, tag = "input", ...children) => {
    const input = make(tag, { name, ...properties }, ...children);
    input.oninput = () => input.value !== "" && update({ [name]: +input.value }, input);
    inputs.push(input);
    return input;
  };
  // The sliders stay near the first window, and the boxes take any number.
  const width = first.high - first.low;
  const [min, max] = [Math.max(first.least, first.low - width), Math.min(first.most, first.high + 2 * width)];
  const level = (name, title) =>
    make("label", {}, title,
      control(name, { type: "range", step: "any", min, max }),
      control(name, { type: "number", step: "any", ariaLabel: title }));
  const zooms = [1, 2, 4, 8].map((zoom) => make("option", { value: zoom }, `${zoom}×`));
  const controls = viewer.querySelector(".window");
  controls.replaceChildren(
    level("low", "Black"),
    level("high", "White"),
    ...(controls.dataset.unit ? [make("span", {}, `per ${controls.dataset.unit}`)] : []),
    make("label", {}, "Zoom", control("zoom", {}, "select", ...zooms)),
    make("button", { onclick: () => update({ ...first, zoom: 1 }) }, "Reset"));
  update({});
  viewer.classList.add("live");
}

// A browser that cannot unpack the values keeps the still pictures.
if (window.DecompressionStream) document.querySelectorAll(".viewer").forEach(animateViewer);
