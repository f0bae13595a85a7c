// One chart, drawn by Bokeh.

import { $, element, fill, setText } from "./page.js";

const SHRINK_AFTER_MS = 3000;
const NOTE_MARGIN = 0.07;  // of a chart's width, so that the frame does not cut a note off

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

const unpack = (base64) => new Float32Array(bytesOf(base64).buffer);

// Bokeh asks the CSS for the font size and colour of every tick that it paints, and each question makes
// the browser recompute styles. We answer for it. Should Bokeh rename these, the page is only slower.
function skipStyleLookups(view) {
  const fontSize = () => parseFloat(getComputedStyle(document.body).fontSize);
  Object.defineProperty(view, "base_font_size", { value: fontSize(), writable: true });
  addEventListener("resize", () => (view.base_font_size = fontSize()));
  for (let kind = view.visuals.outline_line; kind; kind = Object.getPrototypeOf(kind)) {
    if (Object.hasOwn(kind, "_get_css_value")) kind._get_css_value = () => "";
  }
}

export class Panel {
  fittedAt = 0;
  drawn = [];

  get isOnScreen() {
    const { top, bottom } = this.card.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }

  static async create(name, figure) {
    const panel = new Panel();
    const target = element("div", "plot");
    panel.heading = element("h2");
    panel.card = element("section", "card", panel.heading, element("div", "frame", target));
    $("main").append(Object.assign(panel.card, { id: name }));
    const views = await Bokeh.embed.embed_item(figure, target);
    const [view] = views;
    skipStyleLookups(view);
    panel.plot = view.model;
    return panel;
  }

  show(chart) {
    const keys = [{ label: chart.title }, ...chart.series.filter((series) => series.label && (series.x || series.label !== "null"))];
    fill(this.heading, keys, (index) => (index ? element("span", "key") : element("b")), (key, series) => {
      setText(key, series.label);
      if (!series.mark) return;
      key.dataset.mark = series.mark;
      key.style.setProperty("--colour", series.colour);
    });
    this.showAxis(this.plot.below[0], this.plot.x_range, chart.x);
    if (this.mayRescale(chart.y.span)) this.showAxis(this.plot.left[0], this.plot.y_range, chart.y);
    const [left, right] = chart.x.span;
    if (chart.image) this.showImage(chart);
    const margin = NOTE_MARGIN * (right - left);
    chart.series.forEach((series, number) => {
      const content = series.x + series.y + series.notes;
      if (content === this.drawn[number]) return;
      this.drawn[number] = content;
      const x = unpack(series.x);
      const note = Array.from(x, (_, index) => series.notes[index] ?? "");
      const note_x = x.map((at) => Math.min(Math.max(at, left + margin), right - margin));
      this.plot.document.get_model_by_name(`${number}`).data = { x, y: unpack(series.y), note, note_x };
    });
  }

  showImage({ image, x, y }) {
    const source = this.plot.document.get_model_by_name("image");
    const [[left, right], [bottom, top]] = [x.span, y.span];
    source.data.image[0].set(bytesOf(image));
    const place = { x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
    source.setv({ data: { image: source.data.image, ...place } }, { check_eq: false });
  }

  // An axis grows at once but shrinks late, so that it does not flicker between two scales.
  mayRescale([low, high]) {
    const { start, end } = this.plot.y_range;
    const smaller = low >= start && high <= end && high - low < end - start;
    if (smaller && performance.now() - this.fittedAt < SHRINK_AFTER_MS) return false;
    this.fittedAt = performance.now();
    return true;
  }

  showAxis(drawn, range, axis) {
    drawn.axis_label = axis.label;
    if (axis.ticks.length) drawn.ticker.ticks = axis.ticks;
    range.setv({ start: axis.span[0], end: axis.span[1] });
  }
}
