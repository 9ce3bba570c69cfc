"use strict";
// Zoom sets the view of a chart's drawings, which all have the same width in their own units.
for (const chart of document.querySelectorAll(".chart")) {
  const drawings = [...chart.querySelectorAll("svg")], axis = chart.querySelector(".axis");
  const {width: across, height: down} = drawings[0].viewBox.baseVal;
  const {start, stop, unit, cut} = JSON.parse(chart.dataset.axis);
  const choice = chart.querySelector(".choice");
  let left = 0, width = 1, anchor = null;

  const label = (place) => cut
    ? new Date(place * 1000).toISOString().replace("T", " ").slice(...cut)
    : place.toLocaleString("en", {maximumFractionDigits: unit === "seconds" ? 3 : 0});
  const show = (from, to) => {
    const wanted = Math.min(Math.max((to - from) * width, 1e-4), 1);
    left = Math.min(Math.max(left + from * width, 0), 1 - wanted);
    width = wanted;
    for (const drawing of drawings)
      drawing.setAttribute("viewBox", `${left * across} 0 ${width * across} ${down}`);
    [...axis.children].forEach((tick, at, {length}) => {
      tick.textContent = label(start + (left + width * at / (length - 1)) * (stop - start));
    });
    chart.classList.toggle("zoomed", width < 1);
  };
  const share = (event) => {
    const box = axis.getBoundingClientRect();
    return Math.min(Math.max((event.clientX - box.left) / box.width, 0), 1);
  };
  const chosen = (event) => [anchor, share(event)].sort((a, b) => a - b);
  const release = () => { anchor = null; choice.hidden = true; };

  chart.onpointerdown = (event) => { if (event.target.closest("svg")) anchor = share(event); };
  chart.onpointermove = (event) => {
    if (anchor === null) return;
    const [from, to] = chosen(event);
    choice.style.cssText = `left: ${100 * from}%; width: ${100 * (to - from)}%`;
    choice.hidden = false;
  };
  chart.onpointerup = (event) => {
    if (anchor !== null && Math.abs(share(event) - anchor) > 0.005) show(...chosen(event));
    release();
  };
  chart.onpointerleave = release;
  for (const button of chart.querySelectorAll("button")) {
    button.hidden = false;
    button.onclick = () => show(...JSON.parse(button.value));
  }
}
if (document.body.dataset.refresh)
  setInterval(() => document.querySelector(".zoomed") || location.reload(),
              1000 * document.body.dataset.refresh);
