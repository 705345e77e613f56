// Pan and zoom for the map. Lines and markers keep their size on the screen.
(() => {
  const figure = document.querySelector(".map");
  const svg = figure.querySelector("svg");
  const base = svg.viewBox.baseVal;
  const whole = { x: 0, y: 0, width: base.width, height: base.height };
  const [unitsPerM, originX, originY] = svg.dataset.placement.split(" ").map(Number);
  const [bar, readout] = [figure.querySelector(".scale"), figure.querySelector("output")];
  const MIN_WIDTH = Math.min(unitsPerM, whole.width);
  const MAX_WIDTH = 4 * whole.width;
  const CLOSE_PX_PER_M = 60;
  let view = whole;

  function show(next) {
    view = next;
    svg.setAttribute("viewBox", `${view.x} ${view.y} ${view.width} ${view.height}`);
    const unitsPerPx = view.width / svg.clientWidth;
    svg.style.setProperty("--unit", unitsPerPx);
    // Shrunk without smoothing, walls one cell thick would drop out.
    svg.classList.toggle("close", unitsPerM / unitsPerPx > CLOSE_PX_PER_M);
    svg.classList.toggle("zoomed", view.width < whole.width / 3);
    const roughM = (120 * unitsPerPx) / unitsPerM;
    const decade = 10 ** Math.floor(Math.log10(roughM));
    const metres = decade * [5, 2, 1].find((factor) => factor * decade <= roughM);
    bar.style.width = `${(metres * unitsPerM) / unitsPerPx}px`;
    bar.textContent = `${Number(metres.toPrecision(1))} m`;
  }

  function pointAt(event) {
    return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  }

  function zoom(factor, about = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) {
    const share = Math.min(Math.max(view.width / factor, MIN_WIDTH), MAX_WIDTH) / view.width;
    show({
      x: about.x + (view.x - about.x) * share,
      y: about.y + (view.y - about.y) * share,
      width: view.width * share,
      height: view.height * share,
    });
  }

  makeSteerable(figure, svg, {
    drag(rightPx, downPx) {
      const unitsPerPx = view.width / svg.clientWidth;
      show({ ...view, x: view.x - rightPx * unitsPerPx, y: view.y - downPx * unitsPerPx });
    },
    zoom: (factor, event) => zoom(factor, event && pointAt(event)),
    reset: () => show(whole),
  });
  svg.addEventListener("pointermove", (event) => {
    const { x, y } = pointAt(event);
    const metres = [x - originX, originY - y].map((units) => (units / unitsPerM).toFixed(2));
    readout.textContent = `x ${metres[0]}, y ${metres[1]}`;
  });
  addEventListener("resize", () => show(view));
  show(whole);
})();
