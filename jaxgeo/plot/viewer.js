// The report's 3-D view. It fills triangles into a depth buffer of its own, so it needs no library and no graphics card.
// The scene comes from viewer.py: x is east, y is north and depth is down, in metres from the middle of the map.
"use strict";

(() => {
  const FIRST_VIEW = { azimuth: 160, elevation: 32 }; // degrees: where the eye is, seen from the map
  const DEGREES_PER_PIXEL = 0.4;
  const DEGREES_PER_KEY = 5;
  const FILL = 0.94; // of the canvas, that the scene takes
  const LIGHT = [-0.45, 0.55, 0.7]; // a unit vector to the right, up and toward the eye
  const AMBIENT = 0.5; // the brightness of ground that the light only grazes
  const CONTOUR_SHADE = 0.55;
  const WELL_HEAD = 0.15; // of the range of depths: how far wells stand above it
  const WELL_PIECES = 40; // each of which is drawn only if no surface hides it
  const FONT = "19px system-ui, sans-serif";

  const element = (id) => document.getElementById(id);
  const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  const radians = (degrees) => (degrees * Math.PI) / 180;
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

  const scene = JSON.parse(element("scene").textContent);
  const canvas = element("view");
  const { width, height } = canvas;
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const nearness = new Float32Array(width * height); // of what each pixel shows, in pixels toward the eye
  const bandAt = new Int32Array(width * height); // its band of colour, or -1
  const switches = [...document.querySelectorAll("input.surface")];
  const surfaces = scene.surfaces.map((surface) => ({
    ...surface,
    vertices: unpacked(surface.vertices, Float32Array),
    triangles: unpacked(surface.triangles, Uint32Array),
    faces: unpacked(surface.faces, Uint32Array),
  }));
  const [shallowest, deepest] = scene.depths;
  const wellHead = shallowest - WELL_HEAD * (deepest - shallowest);
  let view = { ...FIRST_VIEW };

  const exaggeration = () => scene.exaggeration * 2 ** element("height").value;

  // A parallel projection, from a place in the scene to its column, its row and its nearness, all in pixels.
  function projection() {
    const azimuth = radians(view.azimuth);
    const elevation = radians(view.elevation);
    const right = [-Math.cos(azimuth), Math.sin(azimuth), 0];
    const up = [-Math.sin(azimuth) * Math.sin(elevation), -Math.cos(azimuth) * Math.sin(elevation), Math.cos(elevation)];
    const toEye = [Math.sin(azimuth) * Math.cos(elevation), Math.cos(azimuth) * Math.cos(elevation), Math.sin(elevation)];
    const stretch = exaggeration();
    // The scale lets the map make a full turn within the canvas.
    const diagonal = Math.hypot(...scene.size);
    const tall = diagonal * Math.abs(Math.sin(elevation)) + stretch * (deepest - wellHead) * Math.cos(elevation);
    const scale = FILL * 2 ** element("zoom").value * Math.min(width / diagonal, height / tall);
    return (x, y, depth) => {
      const place = [x * scale, y * scale, ((wellHead + deepest) / 2 - depth) * stretch * scale];
      return [width / 2 + dot(place, right), height / 2 - dot(place, up), dot(place, toEye)];
    };
  }

  // Twice the area of a projected triangle, along its normal: to the right, up and toward the eye.
  function normal(a, b, c) {
    const u = [b[0] - a[0], a[1] - b[1], b[2] - a[2]];
    const v = [c[0] - a[0], a[1] - c[1], c[2] - a[2]];
    return [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
  }

  function brightness(direction) {
    return AMBIENT + (1 - AMBIENT) * Math.abs(dot(direction, LIGHT) / (Math.hypot(...direction) || 1));
  }

  // Call paint(pixel, share of a, share of b, share of c) wherever the triangle is the nearest thing so far.
  function fill(a, b, c, paint) {
    const area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]);
    if (area === 0) return;
    const left = Math.max(Math.ceil(Math.min(a[0], b[0], c[0])), 0);
    const right = Math.min(Math.max(a[0], b[0], c[0]), width - 1);
    const top = Math.max(Math.ceil(Math.min(a[1], b[1], c[1])), 0);
    const bottom = Math.min(Math.max(a[1], b[1], c[1]), height - 1);
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const ofA = ((b[0] - column) * (c[1] - row) - (c[0] - column) * (b[1] - row)) / area;
        const ofB = ((c[0] - column) * (a[1] - row) - (a[0] - column) * (c[1] - row)) / area;
        const ofC = 1 - ofA - ofB;
        if (Math.min(ofA, ofB, ofC) < -1e-9) continue;
        const pixel = row * width + column;
        const near = ofA * a[2] + ofB * b[2] + ofC * c[2];
        if (near <= nearness[pixel]) continue;
        nearness[pixel] = near;
        paint(pixel, ofA, ofB, ofC);
      }
    }
  }

  function setPixel(pixel, colour, light, band) {
    for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] = colour[channel] * light;
    image.data[4 * pixel + 3] = 255;
    bandAt[pixel] = band;
  }

  function eachTriangle(numbers, visit) {
    for (let k = 0; k < numbers.length; k += 3) visit(numbers[k], numbers[k + 1], numbers[k + 2]);
  }

  function drawSurface({ vertices, triangles, faces, edges, colours }, project) {
    const points = [];
    for (let k = 0; k < vertices.length; k += 3) points.push(project(vertices[k], vertices[k + 1], vertices[k + 2]));

    // A vertex is lit by the mean of its triangles' normals, so that the facets do not show.
    const normals = points.map(() => [0, 0, 0]);
    eachTriangle(triangles, (i, j, k) => {
      const own = normal(points[i], points[j], points[k]);
      for (const vertex of [i, j, k]) for (let axis = 0; axis < 3; axis++) normals[vertex][axis] += own[axis];
    });
    const lights = normals.map(brightness);

    eachTriangle(triangles, (i, j, k) =>
      fill(points[i], points[j], points[k], (pixel, ofI, ofJ, ofK) => {
        const depth = ofI * vertices[3 * i + 2] + ofJ * vertices[3 * j + 2] + ofK * vertices[3 * k + 2];
        const intervals = Math.floor((depth - edges[0]) / (edges[1] - edges[0]) + 1e-6);
        const band = Math.min(Math.max(intervals, 0), colours.length - 1);
        setPixel(pixel, colours[band], ofI * lights[i] + ofJ * lights[j] + ofK * lights[k], band);
      }),
    );
    eachTriangle(faces, (i, j, k) => {
      const light = brightness(normal(points[i], points[j], points[k]));
      fill(points[i], points[j], points[k], (pixel) => setPixel(pixel, scene.faultColour, light, -1));
    });
  }

  // A contour runs wherever a pixel's band differs from that of the next pixel to the right or below.
  function drawContours() {
    for (let pixel = 0; pixel < width * (height - 1); pixel++) {
      const band = bandAt[pixel];
      if (band < 0) continue;
      const beside = bandAt[pixel + 1];
      const below = bandAt[pixel + width];
      if ((beside >= 0 && beside !== band) || (below >= 0 && below !== band)) {
        for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] *= CONTOUR_SHADE;
      }
    }
  }

  function stroke(points, colour, thickness) {
    context.beginPath();
    for (const [column, row] of points) context.lineTo(column, row);
    Object.assign(context, { strokeStyle: colour, lineWidth: thickness });
    context.stroke();
  }

  function write(text, [column, row], textAlign) {
    Object.assign(context, { font: FONT, textAlign, textBaseline: "middle", lineJoin: "round" });
    Object.assign(context, { fillStyle: "#222", strokeStyle: "white", lineWidth: 4 });
    context.strokeText(text, column, row);
    context.fillText(text, column, row);
  }

  function isInSight([column, row, near]) {
    return near + 1 >= nearness[Math.round(row) * width + Math.round(column)];
  }

  function drawWell({ name, place: [x, y, depth], reached }, project) {
    const at = (piece) => project(x, y, wellHead + ((depth - wellHead) * piece) / WELL_PIECES);
    context.lineCap = "round";
    for (let piece = 0; piece < WELL_PIECES; piece++) {
      if (isInSight(at(piece + 0.5))) stroke([at(piece), at(piece + 1)], reached ? "#111" : "#777", 3);
    }
    const [column, row] = at(0);
    if (isInSight(at(0))) write(name, [column, row - 14], "center");
  }

  // The floor lies behind the surfaces. The depths are written up its leftmost corner.
  function drawFrame(project) {
    const [east, north] = scene.size.map((side) => side / 2);
    const corners = [[-east, -north], [east, -north], [east, north], [-east, north]];
    const floor = corners.map(([x, y]) => project(x, y, deepest));
    const columns = floor.map(([column]) => column);
    const [x, y] = corners[columns.indexOf(Math.min(...columns))];
    context.globalCompositeOperation = view.elevation >= 0 ? "destination-over" : "source-over";
    stroke([...floor, floor[0]], "#999", 1.5);
    context.globalCompositeOperation = "source-over";
    stroke([project(x, y, shallowest), project(x, y, deepest)], "#555", 1.5);
    let lastRow = -Infinity;
    for (const depth of scene.ticks) {
      const [column, row] = project(x, y, depth);
      if (row - lastRow < parseInt(FONT)) continue;
      stroke([[column - 7, row], [column, row]], "#555", 1.5);
      write(`${depth} m`, [column - 10, row], "right");
      lastRow = row;
    }
  }

  // An arrow in the corner that points to the map's north.
  function drawCompass(project) {
    const [centre, length] = [[width - 70, 70], 38];
    const [origin, north, east] = [project(0, 0, 0), project(0, 1, 0), project(1, 0, 0)];
    const metre = Math.hypot(north[0] - origin[0], east[0] - origin[0]);
    const at = (x, y) =>
      centre.map((own, axis) => own + (length * (x * (east[axis] - origin[axis]) + y * (north[axis] - origin[axis]))) / metre);
    stroke([at(0, 1), at(0.3, -0.7), at(0, -0.4), at(-0.3, -0.7), at(0, 1)], "#222", 2);
    write("N", at(0, 1.5), "center");
  }

  function draw() {
    const project = projection();
    const shown = surfaces.filter((_, number) => switches[number].checked);
    image.data.fill(0);
    nearness.fill(-Infinity);
    bandAt.fill(-1);
    for (const surface of shown) drawSurface(surface, project);
    drawContours();
    context.putImageData(image, 0, 0);
    drawFrame(project);
    drawCompass(project);
    for (const surface of shown) for (const well of surface.wells) drawWell(well, project);
    element("status").textContent =
      `It is seen from an azimuth of ${Math.round(view.azimuth) % 360}° and an elevation of ` +
      `${Math.round(view.elevation)}°, with a vertical exaggeration of ${Number(exaggeration().toPrecision(2))}×.`;
  }

  let isDrawingDue = false;
  function redraw() {
    if (isDrawingDue) return;
    isDrawingDue = true;
    requestAnimationFrame(() => {
      isDrawingDue = false;
      draw();
    });
  }

  // The near side of the scene follows the hand.
  function turn(rightward, downward) {
    view.azimuth = (((view.azimuth + rightward) % 360) + 360) % 360;
    view.elevation = Math.min(Math.max(view.elevation + downward, -90), 90);
    redraw();
  }

  let grip = null;
  canvas.addEventListener("pointerdown", (event) => {
    grip = event;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (grip?.pointerId !== event.pointerId) return;
    turn(DEGREES_PER_PIXEL * (event.clientX - grip.clientX), DEGREES_PER_PIXEL * (event.clientY - grip.clientY));
    grip = event;
  });
  for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, () => (grip = null));
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    turn(DEGREES_PER_KEY * step[0], DEGREES_PER_KEY * step[1]);
  });
  for (const control of [...switches, element("height"), element("zoom")]) control.addEventListener("input", redraw);
  element("reset").addEventListener("click", () => {
    view = { ...FIRST_VIEW };
    element("height").value = 0;
    element("zoom").value = 0;
    redraw();
  });
  draw();
})();
