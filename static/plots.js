// What the plots need beyond Bokeh: their sizes, the keyboard, two fingers, and subscripts.

const RESIZE_DELAY = 120 // ms of quiet before new sizes are sent
const SUBSCRIPT_MARK = "\u2063" // see canvas_text in app/page/plot_data.py
const SUBSCRIPT_SIZE = 0.8
const SUBSCRIPT_DROP = 0.28 // of the type's size
const TOUCH = matchMedia("(pointer: coarse)")
const POINTER_STEP = 0.025 // of the window; Shift takes a tenth of that
const POINTER_MOVES = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1]}
const ZOOM_FACTORS = {"+": 0.5, "=": 0.5, "-": 2}

// A canvas has no subscripts, so text that holds the invisible mark is drawn in pieces. Other text is left alone.
function lowerSubscripts() {
  const pen = CanvasRenderingContext2D.prototype
  const {fillText, measureText} = pen
  pen.fillText = function (text, x, y, ...rest) {
    const runs = String(text).split(SUBSCRIPT_MARK)
    if (runs.length === 1) return fillText.call(this, text, x, y, ...rest)
    const font = this.font
    const size = Number(font.match(/([\d.]+)px/)[1])
    const small = font.replace(/[\d.]+px/, `${SUBSCRIPT_SIZE * size}px`)
    runs.forEach((run, index) => {
      const lowered = index % 2 === 1
      this.font = lowered ? small : font
      fillText.call(this, run, x, lowered ? y + SUBSCRIPT_DROP * size : y)
      x += measureText.call(this, run).width
    })
    this.font = font
  }
}

class Plots {
  constructor(root, send) {
    Object.assign(this, {root, send})
    this.resizing = new ResizeObserver(() => {
      clearTimeout(this.timer)
      this.timer = setTimeout(() => this.sendSizes(), RESIZE_DELAY)
    })
    applyBokehHooks()
    lowerSubscripts()
    window.addEventListener("resize", () => this.releaseLegends())
  }

  watch(node) {
    this.resizing.observe(node)
    node.pointer = [0.5, 0.5] // as shares of the window, from its lower left corner
    node.addEventListener("focus", () => showPointer(node))
    node.addEventListener("keydown", (event) => this.press(node, event))
    followPinches(node, (window) => this.send(["window", node.dataset.plot, ...window]))
  }

  sendSizes() {
    const shown = [...this.root.querySelectorAll("[data-plot]")].filter((node) => node.clientWidth)
    const sizes = shown.map((node) => [node.dataset.plot, [node.clientWidth, node.clientHeight]])
    this.send(["resize"], Object.fromEntries(sizes))
  }

  // A legend grows to hold its keys and then keeps its height, or the plot would jump as they come and go.
  holdLegends() {
    for (const legend of this.root.querySelectorAll(".pane:not([hidden]) .legend")) {
      legend.style.minHeight = `${legend.getBoundingClientRect().height}px`
      if (legend.scrollHeight > legend.clientHeight + 1) legend.tabIndex = 0
      else legend.removeAttribute("tabindex")
    }
  }

  releaseLegends() {
    for (const legend of this.root.querySelectorAll(".legend")) legend.style.minHeight = ""
  }

  press(node, event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return
    const pane = node.dataset.plot
    if (event.key in POINTER_MOVES) {
      const step = event.shiftKey ? POINTER_STEP / 10 : POINTER_STEP
      node.pointer = node.pointer.map((share, k) => Math.min(1, Math.max(0, share + step * POINTER_MOVES[event.key][k])))
      showPointer(node)
    } else if (event.key in ZOOM_FACTORS) this.send(["magnify", pane, ...node.pointer, ZOOM_FACTORS[event.key]])
    else if (event.key === "Enter" || event.key === " ") this.send(["point", pane, ...node.pointer])
    else return
    event.preventDefault()
  }
}

function plotIn(node) {
  const plot = Bokeh.documents[0].get_model_by_name(node.dataset.plot)
  return {plot, frame: Bokeh.index.find_one(plot)?.frame?.bbox}
}

function showPointer(node) {
  const {frame} = plotIn(node)
  if (!frame) return
  const [across, up] = node.pointer
  const style = node.querySelector(".pointer").style
  style.left = `${frame.left + across * frame.width}px`
  style.top = `${frame.bottom - up * frame.height}px`
}

// The picture stays under two fingers, as a map does. Bokeh's own pinch zooms by the number of events.
function followPinches(node, onEnd) {
  let pinch = null

  function measure({touches: [first, second]}) {
    const {plot, frame} = plotIn(node)
    const box = node.getBoundingClientRect()
    const across = ((first.clientX + second.clientX) / 2 - box.left - frame.left) / frame.width
    const up = (box.top + frame.bottom - (first.clientY + second.clientY) / 2) / frame.height
    const gap = Math.max(1, Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY))
    const ranges = [plot.x_range, plot.y_range]
    return {middle: [across, up], gap, ranges, ends: ranges.map(({start, end}) => [start, end])}
  }

  node.addEventListener("touchstart", (event) => {
    if (TOUCH.matches && event.touches.length === 2) pinch = measure(event)
  }, {passive: true})
  node.addEventListener("touchmove", (event) => {
    if (!pinch || event.touches.length !== 2) return
    const now = measure(event)
    pinch.ranges.forEach((range, k) => {
      const [low, high] = pinch.ends[k]
      const span = (high - low) * pinch.gap / now.gap
      const start = low + pinch.middle[k] * (high - low) - now.middle[k] * span
      range.setv({start, end: start + span})
    })
  }, {passive: true})
  for (const name of ["touchend", "touchcancel"]) {
    node.addEventListener(name, () => {
      if (pinch) onEnd(pinch.ranges.flatMap(({start, end}) => [start, end]))
      pinch = null
    })
  }
}
