// The voxels, as squares in a depth buffer. It needs no WebGL, so it works in any browser.
(() => {
  const canvas = document.querySelector(".voxels canvas");
  if (!canvas) return;
  const bytes = (name) => Uint8Array.from(atob(canvas.dataset[name]), (one) => one.charCodeAt(0));
  const [cubes, path] = ["cubes", "path"].map((name) => new Int16Array(bytes(name).buffer));
  const palette = bytes("palette");
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const depths = new Float32Array(width * height);
  const [WHITE, RED] = [0xffffffff, 0xff2828dc];
  const RAD_PER_PX = 0.008;
  const start = { azimuth: 0.44, elevation: 0.84, zoom: 1, x: 0, y: 0 };
  let view = { ...start };
  let isDue = false;

  function axes() {
    const [sa, ca] = [Math.sin(view.azimuth), Math.cos(view.azimuth)];
    const [se, ce] = [Math.sin(view.elevation), Math.cos(view.elevation)];
    return { right: [ca, -sa, 0], down: [-se * sa, -se * ca, -ce], deeper: [ce * sa, ce * ca, -se] };
  }

  function along(axis, points, at) {
    return axis[0] * points[at] + axis[1] * points[at + 1] + axis[2] * points[at + 2];
  }

  function fittingScale() {
    const { right, down } = axes();
    let reach = 1 / 32;
    for (let at = 0; at < cubes.length; at += 3) {
      const [x, y] = [along(right, cubes, at), along(down, cubes, at)];
      reach = Math.max(reach, (2.1 * Math.abs(x)) / width, (2.1 * Math.abs(y)) / height);
    }
    return 1 / reach;
  }

  function splat(points, side, colourOf) {
    const { right, down, deeper } = axes();
    const scale = fit * view.zoom;
    for (let at = 0; at < points.length; at += 3) {
      const left = Math.round(along(right, points, at) * scale + view.x + (width - side) / 2);
      const top = Math.round(along(down, points, at) * scale + view.y + (height - side) / 2);
      const [depth, colour] = [along(deeper, points, at), colourOf(points[at + 2])];
      for (let y = Math.max(top, 0); y < Math.min(top + side, height); y++) {
        for (let x = Math.max(left, 0); x < Math.min(left + side, width); x++) {
          if (depth < depths[y * width + x]) {
            depths[y * width + x] = depth;
            pixels[y * width + x] = colour;
          }
        }
      }
    }
  }

  // Eye-dome lighting: what lies behind its neighbours is darker, which brings out the shapes.
  function shade() {
    for (let at = width + 1; at < pixels.length; at++) {
      const behind = depths[at] - Math.min(depths[at - 1], depths[at - width], depths[at + width]);
      if (behind > 0 && behind < Infinity) {
        const light = 1 - Math.min(0.08 * behind, 0.45);
        for (let channel = 0; channel < 3; channel++) image.data[4 * at + channel] *= light;
      }
    }
  }

  function draw() {
    isDue = false;
    pixels.fill(WHITE);
    depths.fill(Infinity);
    const colours = new Uint32Array(palette.buffer);
    splat(cubes, Math.ceil(1.3 * fit * view.zoom), (z) => colours[Math.max(z, 0)]);
    splat(path, 3, () => RED);
    shade();
    context.putImageData(image, 0, 0);
  }

  function change(changes) {
    view = { ...view, ...changes };
    if (!isDue) setTimeout(draw);
    isDue = true;
  }

  const fit = fittingScale();
  makeSteerable(canvas.closest("figure"), canvas, {
    drag(rightPx, downPx) {
      const elevation = Math.min(Math.max(view.elevation + RAD_PER_PX * downPx, 0), Math.PI / 2);
      change({ azimuth: view.azimuth + RAD_PER_PX * rightPx, elevation });
    },
    zoom(factor, event) {
      const zoom = Math.min(Math.max(view.zoom * factor, 0.5), Math.max(40 / fit, 1));
      const about = (offset, shown, size) => (event ? (offset / shown - 0.5) * size : 0);
      const x = about(event?.offsetX, canvas.clientWidth, width);
      const y = about(event?.offsetY, canvas.clientHeight, height);
      const gain = zoom / view.zoom;
      change({ zoom, x: x + (view.x - x) * gain, y: y + (view.y - y) * gain });
    },
    reset: () => change(start),
  });
  draw();
})();
