const config = {
  font: getComputedStyle(document.body).fontFamily,
  background: null,
  autosize: { type: "fit-x", contains: "padding" },
  view: { stroke: null },
  axis: {
    labelColor: "#56626e", titleColor: "#56626e", titleFontWeight: "normal", labelFontSize: 11,
    gridColor: "#edf0f2", domainColor: "#b8c0c7", tickColor: "#b8c0c7", labelOverlap: "parity",
  },
  axisX: { grid: false, labelSeparation: 10 },
  legend: {
    orient: "top", title: null, labelFontSize: 11, labelLimit: 260, titleFontWeight: "normal",
    offset: 6, symbolOpacity: 1,
  },
};

Promise.all(
  [...document.querySelectorAll(".chart")].map((holder) => {
    const spec = JSON.parse(holder.nextElementSibling.textContent);
    return vegaEmbed(holder, spec, { config, actions: false, renderer: "svg", mode: "vega-lite" });
  }),
).then(() => { document.body.dataset.charts = "drawn"; });
