// Lets the mouse, a finger, the keyboard and a figure's buttons steer its view.
function makeSteerable(figure, surface, { drag, zoom, reset }) {
  const STEP = 1.5;
  const KEY_PX = 40;
  const actions = {
    "+": () => zoom(STEP),
    "-": () => zoom(1 / STEP),
    0: reset,
    ArrowLeft: () => drag(KEY_PX, 0),
    ArrowRight: () => drag(-KEY_PX, 0),
    ArrowUp: () => drag(0, KEY_PX),
    ArrowDown: () => drag(0, -KEY_PX),
  };
  let held = null;

  figure.classList.add("steerable");
  surface.tabIndex = 0;
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", actions[button.value]);
  }
  surface.addEventListener("keydown", (event) => {
    if (actions[event.key] && !event.ctrlKey && !event.metaKey) {
      event.preventDefault();
      actions[event.key]();
    }
  });
  surface.addEventListener("wheel", (event) => {
    // Until the view has been clicked, the wheel scrolls the page past it.
    if (document.activeElement === surface || event.ctrlKey) {
      event.preventDefault();
      zoom(STEP ** (-Math.sign(event.deltaY) / 2), event);
    }
  });
  surface.addEventListener("pointerdown", (event) => (held = event));
  addEventListener("pointermove", (event) => {
    if (held?.pointerId === event.pointerId) {
      drag(event.clientX - held.clientX, event.clientY - held.clientY);
      held = event;
    }
  });
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (held = null));
}
