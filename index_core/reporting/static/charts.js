// Draws each <canvas data-chart> with Chart.js. The attribute's `kind` names a function below.
(() => {
  // Each shows on both a light and a dark page.
  const [blue, green, amber, red, grey] = ["#3b76d9", "#229a6c", "#c98a0b", "#d64a43", "#9aa7b9"];
  const palette = [blue, green, amber, red, "#9268d0", "#2a9bb8", "#d467a8", "#8a9a2b", "#b0703c", "#6f7fe0"];
  const styled = (selector, property) => getComputedStyle(document.querySelector(selector))[property];
  const percent = (value, places = 1) => `${(value * 100).toFixed(places)}%`;
  const bottomLegend = { position: "bottom", labels: { usePointStyle: true, boxHeight: 7 } };
  const noGrid = { display: false };

  const wrapped = (text, width) =>
    text.split(" ").reduce((lines, word) => {
      const longer = `${lines.at(-1)} ${word}`;
      return lines.length && longer.length <= width ? [...lines.slice(0, -1), longer] : [...lines, word];
    }, []);

  const valueLabels = (format) => ({
    id: "valueLabels",
    afterDatasetsDraw(chart) {
      Object.assign(chart.ctx, { fillStyle: styled("body", "color"), textBaseline: "middle", textAlign: "left" });
      chart.ctx.font = `12px ${Chart.defaults.font.family}`;
      chart.getDatasetMeta(0).data.forEach((bar, at) => {
        chart.ctx.fillText(format(chart.data.datasets[0].data[at]), bar.x + 6, bar.y);
      });
    },
  });

  const kinds = {
    levels: ({ days, series }) => ({
      type: "line",
      data: {
        labels: days,
        datasets: series.map(([label, data], at) => {
          const colour = label.toLowerCase() === "benchmark" ? grey : palette[at % palette.length];
          return { label, data, borderColor: colour, backgroundColor: colour, borderWidth: 1.5, pointRadius: days.length > 1 ? 0 : 3 };
        }),
      },
      options: {
        interaction: { mode: "index", intersect: false },
        plugins: { legend: bottomLegend },
        scales: {
          x: {
            grid: noGrid,
            ticks: { maxTicksLimit: 9, maxRotation: 0, autoSkipPadding: 16, callback: (at) => days[at].slice(0, days.length > 250 ? 7 : 10) },
          },
        },
      },
    }),

    history: ({ days, closes, marked }) => ({
      type: "line",
      data: {
        labels: days,
        datasets: [{ data: closes, borderColor: blue, borderWidth: 1.5, pointBackgroundColor: red, pointBorderColor: red, pointRadius: days.map((day) => (day === marked ? 4 : 0)) }],
      },
      options: {
        interaction: { mode: "index", intersect: false },
        plugins: { legend: { display: false }, tooltip: { callbacks: { label: (item) => item.raw.toLocaleString("en", { maximumSignificantDigits: 10 }) } } },
        scales: { x: { grid: noGrid, ticks: { maxTicksLimit: 6, maxRotation: 0, autoSkipPadding: 16 } }, y: { grace: "10%", ticks: { maxTicksLimit: 5 } } },
      },
    }),

    bars: (spec) => {
      const format = spec.percent ? (value) => percent(value) : (value) => value.toLocaleString("en");
      const fit = (label, width) => {
        const lines = wrapped(label, Math.floor((width - 56) / 15));
        return lines.length > 2 ? [lines[0], `${lines[1]}…`] : lines;
      };
      return {
        type: "bar",
        data: { labels: spec.labels, datasets: [{ data: spec.values, backgroundColor: blue, maxBarThickness: 15, borderRadius: 2 }] },
        plugins: [valueLabels(format)],
        options: {
          indexAxis: "y",
          layout: { padding: { right: 56 } },
          plugins: { legend: { display: false }, tooltip: { callbacks: { label: (item) => format(item.raw) } } },
          scales: {
            x: { display: false, max: Math.max(...spec.values) },
            y: { grid: noGrid, ticks: { autoSkip: false, callback(at) { return fit(spec.labels[at], this.chart.width); } } },
          },
        },
      };
    },

    weights: (spec) => ({
      type: "bar",
      data: {
        labels: spec.security_id,
        datasets: [
          { type: "line", label: "Cap", data: spec.cap, stepped: "middle", borderColor: red, backgroundColor: red, borderWidth: 1.5, pointRadius: 0 },
          { label: "Weight", data: spec.weight, backgroundColor: blue },
          { label: "Uncapped", data: spec.raw_weight, backgroundColor: grey },
        ].filter(({ data }) => data.some((value) => value !== null)),
      },
      options: {
        interaction: { mode: "index", intersect: false },
        plugins: { legend: bottomLegend, tooltip: { callbacks: { label: (item) => `${item.dataset.label}: ${percent(item.raw, 2)}` } } },
        scales: { x: { grid: noGrid, ticks: { font: { size: 10 }, maxRotation: 90 } }, y: { ticks: { callback: (value) => percent(value) } } },
      },
    }),

    // A column is [first box, last box]. Box 0 is a reading of 100.
    pointAndFigure: ({ columns, boxPercent }) => {
      const reading = (box) => (100 * (1 + boxPercent / 100) ** box).toPrecision(4);
      const isRising = (at) => {
        const [first, last] = columns[at];
        if (first !== last || columns.length === 1) return last >= first;
        return at ? first > columns[at - 1][1] : columns[1][0] < first;
      };
      const marks = (rising) =>
        columns.flatMap(([first, last], x) =>
          isRising(x) === rising ? Array.from({ length: Math.abs(last - first) + 1 }, (_, n) => ({ x, y: Math.min(first, last) + n })) : []);
      const boxes = columns.length ? columns.flat() : [0];
      const [min, max] = [Math.min(...boxes) - 1, Math.max(...boxes) + 1];
      const size = ({ chart }) => Math.min(7, 150 / (max - min), chart.width / 80);
      const style = { borderWidth: 1.6, backgroundColor: "transparent" };
      return {
        type: "scatter",
        data: {
          datasets: [
            { ...style, data: marks(true), pointStyle: "crossRot", borderColor: green, pointRadius: (c) => 1.25 * size(c) },
            { ...style, data: marks(false), pointStyle: "circle", borderColor: red, pointRadius: (c) => 0.9 * size(c) },
          ],
        },
        options: {
          plugins: { legend: { display: false }, tooltip: { callbacks: { label: (item) => reading(item.raw.y) } } },
          scales: {
            x: { display: false, min: -1, max: Math.max(columns.length, 30) },
            y: { min, max, ticks: { precision: 0, callback: reading }, title: { display: true, text: "Relative strength" } },
          },
        },
      };
    },
  };

  Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, locale: "en" });
  Chart.defaults.font.family = styled("body", "fontFamily");
  Chart.defaults.devicePixelRatio = Math.max(devicePixelRatio, 2); // sharp on paper
  const draw = () => {
    Object.assign(Chart.defaults, { color: styled("footer", "color"), borderColor: styled("footer", "borderTopColor") });
    for (const canvas of document.querySelectorAll("canvas[data-chart]")) {
      const spec = JSON.parse(canvas.dataset.chart);
      Chart.getChart(canvas)?.destroy();
      new Chart(canvas, kinds[spec.kind](spec));
    }
  };
  draw();
  for (const event of ["theme", "beforeprint", "afterprint"]) addEventListener(event, draw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
})();
